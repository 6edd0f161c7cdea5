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
  return { count: inForce.length, complete };
}

/** @type {(context: Context, view: View, shown: Record<string, boolean>) => void} */
function paint(context, view, shown) {
  /** @type {Level[]} */
  const levels = shown.traffic ? ["faster", "slow", "jammed", "closed"] : ["closed"];
  for (const level of levels) strokeLines(context, view, lines[level] ?? [], palette[level], 1.3 * roadWidth(view));
  const closed = lines.closed ?? [];
  if (closed.length <= MOST_SIGNS) closed.forEach((line) => drawSign(context, view, line));
}

/**
 * "No entry", in the middle of a segment.
 * @type {(context: Context, view: View, line: Line) => void}
 */
function drawSign(context, view, { left, top, right, bottom }) {
  const { x, y } = view.pixelOf({ x: (left + right) / 2, y: (top + bottom) / 2 });
  context.beginPath();
  context.arc(x, y, 8, 0, 2 * Math.PI);
  context.fillStyle = palette.closed;
  context.fill();
  context.fillStyle = palette.text;
  context.fillRect(x - 5, y - 1.5, 10, 3);
}

serve(take, paint);
