// The worker's side of a cached layer. It replies once to each order: to a listing with its size, and to a view with
// a picture.

import { clamp, overlaps } from "./geo.js";
import { usePalette } from "./palette.js";
import { View } from "./view.js";

/**
 * @import {Box, Line} from "./geo.js"
 * @typedef {OffscreenCanvasRenderingContext2D} Context
 * @typedef {{count: number, complete: boolean, signs?: import("./signs.js").Sign[]}} Listed
 * @typedef {{view: View, density: number, isLight: boolean, shown: Record<string, boolean>}} PictureOrder
 * @typedef {{json: string, box: Box | undefined} | PictureOrder} Order
 */

/** The cost of a stroke grows faster than its number of lines. */
const LINES_IN_A_STROKE = 32;

/**
 * The width of the narrowest roads, in pixels.
 * @param {View} view
 */
export const roadWidth = (view) => clamp(3.2 / view.metresPerPixel ** 0.55, 0.5, 8);

/**
 * @param {(json: string, box: Box | undefined) => Listed} take
 * @param {(context: Context, view: View, shown: Record<string, boolean>) => void} paint
 */
export function serve(take, paint) {
  const canvas = new OffscreenCanvas(1, 1);
  addEventListener("message", (/** @type {MessageEvent<Order>} */ { data }) => {
    if ("json" in data) return postMessage(take(data.json, data.box));
    usePalette(data.isLight);
    // A message keeps an object's fields, but not its class.
    const view = new View(data.view.centre, data.view.scale, data.view.width, data.view.height);
    paint(view.prepare(canvas.getContext("2d"), data.density), view, data.shown);
    const picture = canvas.transferToImageBitmap();
    postMessage(picture, { transfer: [picture] });
  });
}

/**
 * Strokes those of the lines that are in view.
 * @param {Context} context
 * @param {View} view
 * @param {Line[]} lines
 * @param {string} colour
 * @param {number} width
 */
export function strokeLines(context, view, lines, colour, width) {
  context.strokeStyle = colour;
  context.lineWidth = width;
  context.beginPath();
  let traced = 0;
  for (const line of lines) {
    if (!overlaps(view, line)) continue;
    view.trace(context, line);
    if (++traced % LINES_IN_A_STROKE > 0) continue;
    context.stroke();
    context.beginPath();
  }
  context.stroke();
}
