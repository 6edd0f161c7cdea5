// Draws a search over the fleet: its routes, its stops, and a badge on each object that the panel lists.

import { etaOrDetour } from "./format.js";
import { covers, lineOf, overlaps, pointOf, project } from "./geo.js";
import { palette, rankColour } from "./palette.js";
import { drawSigns } from "./signs.js";

/**
 * @import {Geometry, Point} from "./api.js"
 * @import {Box, Line, Xy} from "./geo.js"
 * @import {View} from "./view.js"
 * @typedef {{pixel: Xy, colour: string, text: string, label?: string, route?: Geometry}} Badge
 * @typedef {[geometry: Geometry | undefined, colour: string, width: number]} Track
 */

const BADGE_RADIUS = 10;
const PIN_HEIGHT = 24;
const LABEL_HEIGHT = 20;
/** A label avoids the side on which its route is at this distance. */
const LOOK_AHEAD_PIXELS = 30;

/** @type {WeakMap<Geometry, Line>} */
const lines = new WeakMap();

/**
 * @param {CanvasRenderingContext2D} context
 * @param {View} view
 * @param {import("./stage.js").Subjects} subjects
 * @param {(id: string) => Xy | undefined} placeOf Where the fleet has drawn an object.
 * @param {import("./signs.js").Sign[]} signs
 */
export function drawOverlay(context, view, { search, claims, why }, placeOf, signs) {
  const { question, answer, beeline } = search;
  const results = answer?.results ?? [];
  const stops = question.stops.flatMap((stop) => pointOf(stop) ?? []).map((point) => view.pixelOf(project(point)));
  /** @type {(id: string, point: Point | undefined, look: Omit<Badge, "pixel">) => Badge[]} */
  const badge = (id, point, look) => {
    const place = placeOf(id) ?? (point && project(point));
    return place ? [{ pixel: view.pixelOf(place), ...look }] : [];
  };
  const badges = results.flatMap((result, rank) => {
    const look = { colour: rankColour(rank), text: `${rank + 1}`, label: etaOrDetour(result), route: result.geometry };
    return badge(result.id, pointOf(result), look);
  });
  const coming = claims.current.map(({ id, countdown }) => ({ id, result: countdown?.result }));
  for (const { id, result } of coming) {
    const label = result && etaOrDetour(result);
    const look = { colour: palette.claimed, text: "✓", label, route: result?.geometry };
    badges.unshift(...badge(id, result && pointOf(result), look));
  }
  if (why.id !== undefined && ![...results, ...coming, beeline].some((it) => it?.id === why.id)) {
    badges.push(...badge(why.id, undefined, { colour: palette.text, text: "?", label: why.figure }));
  }

  const isListed = results.some(({ id }) => id === beeline?.id);
  const route = isListed ? undefined : beeline?.result?.geometry;
  /** @type {Track[]} */
  const tracks = results.map(({ geometry }, rank) => [geometry, rankColour(rank), rank === 0 ? 5 : 3.5]);
  for (const { result } of coming) tracks.unshift([result?.geometry, palette.claimed, 5]);
  tracks.push([route, palette.beeline, 3], [answer?.route?.geometry, palette.text, 4]);
  drawTracks(context, view, tracks.reverse());
  if (beeline) {
    const label = beeline.result ? etaOrDetour(beeline.result) : "no route";
    const [rival] = badge(beeline.id, beeline.point, { colour: palette.beeline, text: "×", label, route });
    drawStraightLine(context, stops[0], rival.pixel);
    if (isListed) drawRing(context, rival.pixel);
    else badges.push(rival);
  }
  drawSigns(context, view, signs);

  context.font = "600 12px system-ui, sans-serif";
  context.textAlign = "center";
  context.textBaseline = "middle";
  const heads = stops.map(({ x, y }) => ({ x, y: y - PIN_HEIGHT }));
  const taken = [...badges.map(({ pixel }) => pixel), ...stops, ...heads].map((at) => boxAround(at, 20, 20));
  badges.forEach((it) => drawLabel(context, view, it, taken));
  badges.reverse().forEach((it) => drawBadge(context, it));
  stops.forEach((pixel, at) => drawPin(context, pixel, question.isAlong ? "AB"[at] : "●"));
}

/** @type {(centre: Xy, width: number, height: number) => Box} */
const boxAround = ({ x, y }, width, height) => ({
  left: x - width / 2,
  top: y - height / 2,
  right: x + width / 2,
  bottom: y + height / 2,
});

/**
 * @param {CanvasRenderingContext2D} context
 * @param {string} colour
 * @param {number} width
 */
function stroke(context, colour, width) {
  context.strokeStyle = colour;
  context.lineWidth = width;
  context.stroke();
}

/** @param {Geometry} geometry */
function projected(geometry) {
  const line = lines.get(geometry) ?? lineOf(geometry.coordinates.flat());
  lines.set(geometry, line);
  return line;
}

/**
 * All the edges come first, so that routes which join are not cut apart.
 * @type {(context: CanvasRenderingContext2D, view: View, tracks: Track[]) => void}
 */
function drawTracks(context, view, tracks) {
  for (const isEdge of [true, false]) {
    for (const [geometry, colour, width] of tracks) {
      if (!geometry) continue;
      context.beginPath();
      view.trace(context, projected(geometry));
      stroke(context, isEdge ? palette.ground : colour, isEdge ? width + 4 : width);
    }
  }
}

/** @type {(context: CanvasRenderingContext2D, from: Xy, to: Xy) => void} */
function drawStraightLine(context, from, to) {
  context.beginPath();
  context.moveTo(from.x, from.y);
  context.lineTo(to.x, to.y);
  context.setLineDash([4, 6]);
  stroke(context, palette.beeline, 2);
  context.setLineDash([]);
}

/** @type {(context: CanvasRenderingContext2D, centre: Xy) => void} */
function drawRing(context, { x, y }) {
  context.beginPath();
  context.arc(x, y, BADGE_RADIUS + 3, 0, 2 * Math.PI);
  stroke(context, palette.beeline, 2);
}

/** @type {(context: CanvasRenderingContext2D, badge: Badge) => void} */
function drawBadge(context, { pixel: { x, y }, colour, text }) {
  context.beginPath();
  context.arc(x, y, BADGE_RADIUS, 0, 2 * Math.PI);
  stroke(context, palette.ground, 4);
  context.fillStyle = colour;
  context.fill();
  context.fillStyle = palette.ground;
  context.fillText(text, x, y + 1);
}

/**
 * The direction in which a badge's route leaves it.
 * @type {(view: View, badge: Badge) => Xy}
 */
function wayAhead(view, { pixel, route }) {
  const xy = route ? projected(route).xy : [];
  for (let at = 2; at < xy.length; at += 2) {
    const { x, y } = view.pixelOf({ x: xy[at], y: xy[at + 1] });
    const way = { x: x - pixel.x, y: y - pixel.y };
    if (at === xy.length - 2 || Math.hypot(way.x, way.y) > LOOK_AHEAD_PIXELS) return way;
  }
  return { x: -1, y: 0 };
}

/**
 * Puts a badge's label on a side that has room, if any has, and away from its route if it can.
 * @type {(context: CanvasRenderingContext2D, view: View, badge: Badge, taken: Box[]) => void}
 */
function drawLabel(context, view, badge, taken) {
  const { pixel, colour, label } = badge;
  if (!label) return;
  const width = context.measureText(label).width + 12;
  const [across, down] = [BADGE_RADIUS + 5 + width / 2, BADGE_RADIUS + 5 + LABEL_HEIGHT / 2];
  const [way, screen] = [wayAhead(view, badge), { left: 0, top: 0, right: view.width, bottom: view.height }];
  const box = [
    { x: across, y: 0 },
    { x: -across, y: 0 },
    { x: 0, y: -down },
    { x: 0, y: down },
  ]
    .sort((a, b) => (a.x - b.x) * way.x + (a.y - b.y) * way.y)
    .map(({ x, y }) => boxAround({ x: pixel.x + x, y: pixel.y + y }, width, LABEL_HEIGHT))
    .find((side) => covers(screen, side) && !taken.some((other) => overlaps(side, other)));
  if (!box) return;
  taken.push(box);
  context.beginPath();
  context.roundRect(box.left, box.top, width, LABEL_HEIGHT, 6);
  context.fillStyle = palette.label;
  context.fill();
  context.fillStyle = colour;
  context.fillText(label, box.left + width / 2, box.top + LABEL_HEIGHT / 2 + 1);
}

/** @type {(context: CanvasRenderingContext2D, tip: Xy, text: string) => void} */
function drawPin(context, { x, y }, text) {
  context.beginPath();
  context.moveTo(x, y);
  context.arc(x, y - PIN_HEIGHT, 11, 0.85 * Math.PI, 0.15 * Math.PI);
  context.closePath();
  stroke(context, palette.ground, 4);
  context.fillStyle = palette.text;
  context.fill();
  context.fillStyle = palette.ground;
  context.fillText(text, x, y - PIN_HEIGHT + 1);
}
