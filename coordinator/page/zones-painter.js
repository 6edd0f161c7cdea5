// The worker that paints the zones, each with its name if there is room for it.

import { lineOf, overlaps } from "./geo.js";
import { serve } from "./painter.js";
import { palette } from "./palette.js";

/** @import {Box, Line} from "./geo.js" */

const FILL_OPACITY = 0.1;
const FEW_ZONES = 3;

/** @type {{id: string, box: Box, rings: Line[]}[]} */
let zones = [];

/** @param {string} json */
function take(json) {
  /** @type {import("./zones.js").Outline[]} */
  const outlines = JSON.parse(json);
  zones = outlines.map(({ id, rings }) => ({ id, box: lineOf(rings.flat()), rings: rings.map(lineOf) }));
  return { count: zones.length, complete: true };
}

/** @type {Parameters<typeof serve>[1]} */
function paint(context, view, shown) {
  if (!shown.zones) return;
  context.fillStyle = context.strokeStyle = palette.zone;
  context.lineWidth = 2;
  context.font = "600 12px system-ui, sans-serif";
  context.textAlign = "center";
  for (const { id, box, rings } of zones.filter((zone) => overlaps(view, zone.box))) {
    context.beginPath();
    for (const ring of rings) view.trace(context, ring);
    context.globalAlpha = FILL_OPACITY;
    context.fill("evenodd");
    context.globalAlpha = 1;
    context.stroke();
    const { x, y } = view.pixelOf({ x: (box.left + box.right) / 2, y: (box.top + box.bottom) / 2 });
    // Above a zone that has no neighbours to be mistaken for, the name is clear of its queue.
    if (zones.length <= FEW_ZONES) context.fillText(id, x, (box.top - view.top) * view.scale - 6);
    else if (context.measureText(id).width < (box.right - box.left) * view.scale) context.fillText(id, x, y);
  }
}

serve(take, paint);
