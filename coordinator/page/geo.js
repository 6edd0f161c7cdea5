// The plane that is drawn on: Web Mercator, with x in degrees of longitude and y growing southwards.

/**
 * @import {Bounds, Point} from "./api.js"
 * @typedef {{x: number, y: number}} Xy
 * @typedef {{left: number, top: number, right: number, bottom: number}} Box
 * @typedef {Box & {xy: Float64Array}} Line Its points as x, y, x, y…, and the box round them.
 */

const RADIANS = Math.PI / 180;
const METRES_PER_DEGREE = 111_195;

/**
 * @param {number} value
 * @param {number} least
 * @param {number} most
 */
export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/**
 * @param {Point} point
 * @returns {Xy}
 */
export const project = ({ lat, lon }) => ({
  x: lon,
  y: -Math.asinh(Math.tan(clamp(lat, -89, 89) * RADIANS)) / RADIANS,
});

/**
 * @param {Xy} place
 * @returns {Point}
 */
export const unproject = ({ x, y }) => ({ lat: Math.atan(Math.sinh(-y * RADIANS)) / RADIANS, lon: x });

/**
 * @param {number[]} degrees Longitude, latitude, longitude, latitude…
 * @returns {Line}
 */
export function lineOf(degrees) {
  const xy = new Float64Array(degrees.length);
  let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
  for (let at = 0; at < degrees.length; at += 2) {
    const { x, y } = project({ lon: degrees[at], lat: degrees[at + 1] });
    xy[at] = x;
    xy[at + 1] = y;
    left = Math.min(left, x);
    top = Math.min(top, y);
    right = Math.max(right, x);
    bottom = Math.max(bottom, y);
  }
  return { xy, left, top, right, bottom };
}

/**
 * @param {Box} box
 * @returns {Bounds}
 */
export function boundsOf({ left, top, right, bottom }) {
  const [south, north] = [bottom, top].map((y) => unproject({ x: 0, y }).lat);
  return [clamp(left, -180, 180), south, clamp(right, -180, 180), north];
}

/** @type {(a: Box, b: Box) => boolean} */
export const overlaps = (a, b) => a.left <= b.right && b.left <= a.right && a.top <= b.bottom && b.top <= a.bottom;

/** @type {(outer: Box, inner: Box) => boolean} */
export const covers = (outer, inner) =>
  outer.left <= inner.left && inner.right <= outer.right && outer.top <= inner.top && inner.bottom <= outer.bottom;

/**
 * The nearest of some places, if any is within reach.
 * @type {<T extends Xy>(places: Iterable<T>, to: Xy, reach: number) => T | undefined}
 */
export function nearestOf(places, to, reach) {
  let nearest;
  for (const place of places) {
    const distance = Math.hypot(place.x - to.x, place.y - to.y);
    if (distance <= reach) [nearest, reach] = [place, distance];
  }
  return nearest;
}

/** @param {Point} near */
export const metresPerUnit = (near) => METRES_PER_DEGREE * Math.cos(near.lat * RADIANS);

/**
 * Good for the distances of a city.
 * @type {(a: Point, b: Point) => number}
 */
export const metresBetween = (a, b) =>
  Math.hypot((a.lon - b.lon) * metresPerUnit(a), (a.lat - b.lat) * METRES_PER_DEGREE);

/** @type {(centre: Point, metres: number) => Bounds} */
export function boundsAround(centre, metres) {
  const [{ x, y }, reach] = [project(centre), metres / metresPerUnit(centre)];
  return boundsOf({ left: x - reach, top: y - reach, right: x + reach, bottom: y + reach });
}

/**
 * @param {Partial<Point>} thing
 * @returns {Point | undefined} Nothing on a map without coordinates.
 */
export const pointOf = ({ lat, lon }) => (lat === undefined || lon === undefined ? undefined : { lat, lon });
