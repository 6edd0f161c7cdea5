// The worker that paints the roads, plain or coloured by shard or by learned speed, over the hot regions.

import { clamp, covers, lineOf, overlaps } from "./geo.js";
import { roadWidth, serve, strokeLines } from "./painter.js";
import { palette, shardColour } from "./palette.js";

/**
 * @import {Box, Line} from "./geo.js"
 * @import {Context} from "./painter.js"
 * @import {View} from "./view.js"
 * @typedef {{shard: number, hot: boolean, kmh: number, learned_kmh?: number, oneway: boolean}} Facts
 * @typedef {Line & Facts} Road
 */

/** The speeds at which the classes after the first begin. */
const CLASS_KMH = [28, 38, 70];
const CLASS_WIDTHS = [1, 1.3, 1.6, 2.2];
/** A map on which most roads seem faster than this has lengths for weights, and so no classes. */
const UNLIKELY_KMH = 150;
/** A learned speed within this factor of the map's confirms it. */
const SAME_SPEED = 1.1;
const ARROWS_BELOW_METRES_PER_PIXEL = 1.6;

/** @type {Road[]} The fastest of the whole map. */
let overview = [];
/** @type {Road[]} The latest view's, and the overview's beyond it. */
let roads = [];
let hasClasses = true;

/** @type {(json: string, box: Box | undefined) => import("./painter.js").Listed} */
function take(json, box) {
  /** @type {{roads: (Facts & {line: number[]})[], complete: boolean}} */
  const reply = JSON.parse(json);
  roads = reply.roads.map(({ line, ...facts }) => Object.assign(lineOf(line), facts));
  if (box) {
    roads = roads.concat(overview.filter((road) => !covers(box, road)));
  } else {
    overview = roads;
    hasClasses = roads.filter(({ kmh }) => kmh > UNLIKELY_KMH).length < roads.length / 2;
  }
  return { count: reply.roads.length, complete: reply.complete };
}

/** @param {Road} road */
const classOf = ({ kmh }) => (hasClasses ? CLASS_KMH.findLastIndex((least) => kmh >= least) + 1 : 1);

/** @type {(kmh: number, learnedKmh: number) => string} */
function learnedColour(kmh, learnedKmh) {
  if (learnedKmh > SAME_SPEED * kmh) return palette.faster;
  if (SAME_SPEED * learnedKmh >= kmh) return palette.confirmed;
  return 2 * learnedKmh > kmh ? palette.slow : palette.jammed;
}

/** @type {(context: Context, view: View, shown: Record<string, boolean>) => void} */
function paint(context, view, shown) {
  const visible = roads.filter((road) => overlaps(view, road));
  if (shown.hot) {
    const hot = visible.filter((road) => road.hot);
    strokeLines(context, view, hot, palette.hot, clamp(160 / view.metresPerPixel, 6, 60));
  }
  const classes = Map.groupBy(visible, classOf);
  CLASS_WIDTHS.forEach((factor, roadClass) => {
    /** @param {Road} road */
    const colourOf = ({ shard, hot, kmh, learned_kmh }) => {
      if (shown.learned && learned_kmh !== undefined) return learnedColour(kmh, learned_kmh);
      if (shown.shards) return shardColour(shard, roadClass);
      return shown.hot && hot ? palette.hotRoad : palette.roads[roadClass];
    };
    for (const [colour, lines] of Map.groupBy(classes.get(roadClass) ?? [], colourOf)) {
      strokeLines(context, view, lines, colour, factor * roadWidth(view));
    }
  });
  if (view.metresPerPixel > ARROWS_BELOW_METRES_PER_PIXEL) return;
  context.strokeStyle = palette.arrow;
  context.lineWidth = 1.2;
  for (const road of visible) if (road.oneway) drawArrow(context, view, road);
}

/**
 * Points along the middle segment of a road that is long enough.
 * @type {(context: Context, view: View, road: Road) => void}
 */
function drawArrow(context, view, { xy, left, top, right, bottom }) {
  if (Math.hypot(right - left, bottom - top) * view.scale < 40) return;
  const at = 2 * Math.floor((xy.length - 2) / 4);
  const { x, y } = view.pixelOf({ x: (xy[at] + xy[at + 2]) / 2, y: (xy[at + 1] + xy[at + 3]) / 2 });
  const angle = Math.atan2(xy[at + 3] - xy[at + 1], xy[at + 2] - xy[at]);
  context.beginPath();
  context.moveTo(x - 4 * Math.cos(angle - 0.6), y - 4 * Math.sin(angle - 0.6));
  context.lineTo(x, y);
  context.lineTo(x - 4 * Math.cos(angle + 0.6), y - 4 * Math.sin(angle + 0.6));
  context.stroke();
}

serve(take, paint);
