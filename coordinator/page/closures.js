// Closes and reopens roads, in a traffic layer of the page's own that leaves feeds and other closures alone.

import { request } from "./api.js";
import { hasCode } from "./failure.js";
import { boundsAround, unproject } from "./geo.js";

/** @typedef {import("./api.js").Point & {from_node: number, to_node: number, name: string | null}} Snap */

const LAYER = "page";
/** A closure that is forgotten should not divert a fleet for ever. */
const CLOSURE_SECONDS = 3600;
/** One row cannot be deleted, so reopening replaces it with one that soon ends. */
const REOPENING_SECONDS = 1;
/** From far off a few pixels span whole blocks, and the user cannot have meant a road that far away. */
const MAX_REACH_METRES = 40;

/** @param {Snap} snap */
async function isClosed(snap) {
  /** @type {{segments: import("./api.js").Segment[]}} */
  const { segments } = await request("GET", "traffic", { params: { bbox: boundsAround(snap, 5) } });
  const ends = [snap.from_node, snap.to_node];
  const closures = segments.filter((it) => it.seconds === null && !it.from);
  return closures.some((it) => ends.includes(it.from_node) && ends.includes(it.to_node));
}

/**
 * Reopens the segment whose sign was picked. Else closes the one under the pick in both directions, or reopens it.
 * @param {import("./stage.js").Pick} pick
 * @returns {Promise<string>} What happened, for the user.
 */
export async function toggleRoad({ point, reachMetres, sign }) {
  const params = sign ? unproject(sign) : { ...point, snap_radius: Math.min(reachMetres, MAX_REACH_METRES) };
  /** @type {Snap | undefined} */
  const found = await request("GET", "snap", { params }).catch((error) => {
    if (!hasCode(error, "off_road")) throw error;
  });
  if (!found) return "There is no road at that point. Zoom in, and pick the road itself.";
  const { from_node, to_node } = sign ?? found;
  const snap = { ...found, from_node, to_node };
  const closed = !sign && !(await isClosed(snap));
  /** @type {{accepted: number}} */
  const { accepted } = await request("POST", "traffic", {
    params: { layer: LAYER, ttl: closed ? CLOSURE_SECONDS : REOPENING_SECONDS },
    body: {
      updates: [
        { from_node, to_node, closed },
        { from_node: to_node, to_node: from_node, closed },
      ],
    },
  });
  // On a one-way road, one of the two rows is rejected.
  if (accepted === 0) throw new Error("The server could not change that road.");
  const road = snap.name ?? `the road from node ${from_node} to ${to_node}`;
  if (closed) return `Closed ${road} for an hour. Pick it again to reopen it.`;
  return (await isClosed(snap)) ? `Another traffic layer keeps ${road} closed.` : `Reopened ${road}.`;
}

export async function reopenAll() {
  await request("DELETE", "traffic", { params: { layer: LAYER } });
  return "Reopened every road that was closed from this page.";
}
