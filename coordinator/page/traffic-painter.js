// The worker that paints live traffic. Closures show even while the rest is hidden, since they explain strange routes.

import { lineOf } from "./geo.js";
import { roadWidth, serve, strokeLines } from "./painter.js";
import { palette } from "./palette.js";

/**
 * @import {Segment} from "./api.js"
 * @import {Line} from "./geo.js"
 * @import {Context} from "./painter.js"
 * @import {View} from "./view.js"
 * @typedef {"faster" | "slow" | "jammed" | "closed"} Level
 */

/** More signs than this would hide the map. */
const MOST_SIGNS = 400;

/** @type {Partial<Record<Level, Line[]>>} */
let lines = {};

/** @type {(segment: Segment) => Level} */
function levelOf({ seconds, base_seconds }) {
  if (seconds === null) return "closed";
  if (seconds < base_seconds) return "faster";
  return seconds < 2 * base_seconds ? "slow" : "jammed";
}

/** @param {string} json */
function take(json) {
  /** @type {{segments: Segment[], complete: boolean}} */
  const { segments, complete } = JSON.parse(json);
  lines = {};
  const inForce = segments.filter((segment) => !segment.from);
  for (const segment of inForce) (lines[levelOf(segment)] ??= []).push(lineOf(segment.line));
  const closed = inForce.filter((segment) => segment.seconds === null);
  return { count: inForce.length, complete, signs: closed.length <= MOST_SIGNS ? closed.map(signOf) : [] };
}

/** @type {(segment: Segment) => import("./signs.js").Sign} */
function signOf({ from_node, to_node, line }) {
  const { left, top, right, bottom } = lineOf(line);
  return { from_node, to_node, x: (left + right) / 2, y: (top + bottom) / 2 };
}

/** @type {(context: Context, view: View, shown: Record<string, boolean>) => void} */
function paint(context, view, shown) {
  /** @type {Level[]} */
  const levels = shown.traffic ? ["faster", "slow", "jammed", "closed"] : ["closed"];
  for (const level of levels) strokeLines(context, view, lines[level] ?? [], palette[level], 1.3 * roadWidth(view));
}

serve(take, paint);
