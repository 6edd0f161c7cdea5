// The "no entry" signs of closed segments. They lie over the routes, and a pick on one reopens its road.

import { palette } from "./palette.js";

/** @typedef {import("./geo.js").Xy & {from_node: number, to_node: number}} Sign In the middle of its segment. */

const RADIUS = 8;

/** @type {(context: CanvasRenderingContext2D, view: import("./view.js").View, signs: Sign[]) => void} */
export function drawSigns(context, view, signs) {
  for (const sign of signs) {
    const { x, y } = view.pixelOf(sign);
    context.beginPath();
    context.arc(x, y, RADIUS, 0, 2 * Math.PI);
    context.fillStyle = palette.closed;
    context.fill();
    context.fillStyle = "#ffffff";
    context.fillRect(x - 5, y - 1.5, 10, 3);
  }
}
