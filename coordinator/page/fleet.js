// The objects in view. Each glides from where it is drawn to its latest fix, so it trails the truth by about one fix.

import { objectsWithin } from "./api.js";
import { prefersStillness } from "./dom.js";
import { hasCode } from "./failure.js";
import { boundsOf, clamp, metresPerUnit, nearestOf, project } from "./geo.js";
import { palette } from "./palette.js";
import { Poll } from "./poll.js";

/**
 * @import {Collection, Stored} from "./api.js"
 * @import {Xy} from "./geo.js"
 * @typedef {Xy & {
 *   id: string, from: Xy, to: Xy, beganMs: number, glideMs: number, time: string,
 *   angle: number | undefined, isClaimed: boolean,
 * }} Mark An object as it is drawn; `angle` is the direction of its last move.
 */

const PERIOD_MS = 1000;
const LONGEST_GLIDE_MS = 5000;
/** A longer move is a jump, not a drive. */
const LONGEST_GLIDE_METRES = 400;
const ARROWS_BELOW_METRES_PER_PIXEL = 4;
/** In a greater crowd, far-off objects are squares, which cost a fraction of a circle. */
const MOST_CIRCLES = 2000;
/** Objects catch picks on at most this share of the map, so a street can be picked in any crowd. */
const MAX_PICKED_SHARE = 0.2;
const MIN_REACH_PIXELS = 5;

export class Fleet {
  #poll;
  /** @type {Collection | undefined} */
  #collection;
  /** @type {Map<string, Mark>} */
  #marks = new Map();
  isComplete = true;

  /**
   * @param {import("./camera.js").Camera} camera
   * @param {() => void} onChange
   */
  constructor(camera, onChange) {
    this.#poll = new Poll("fleet", PERIOD_MS, async (signal) => {
      try {
        const page =
          this.#collection && (await objectsWithin(this.#collection, boundsOf(camera.view.padded()), signal));
        this.isComplete = !page?.next;
        this.#update(page?.objects ?? []);
      } catch (error) {
        if (!hasCode(error, "collection_not_found")) throw error;
        this.#update([]);
      }
      onChange();
    });
    camera.addEventListener("rest", () => this.refresh());
  }

  /** @param {Collection | undefined} collection */
  follow(collection) {
    this.#collection = collection;
    this.#marks.clear();
    this.refresh();
  }

  refresh() {
    this.#poll.refresh();
  }

  /**
   * @param {string} id
   * @returns {Xy | undefined} Where it was last drawn.
   */
  placeOf(id) {
    return this.#marks.get(id);
  }

  /**
   * The object that is drawn at a place, unless the crowd is too dense to aim at one.
   * @param {Xy} place
   * @param {import("./view.js").View} view
   * @param {number} reachPixels
   */
  idAt(place, view, reachPixels) {
    const { width, height } = view.padded();
    const room = Math.sqrt((MAX_PICKED_SHARE * width * height) / (Math.PI * this.#marks.size));
    if (room < MIN_REACH_PIXELS) return undefined;
    return nearestOf(this.#marks.values(), place, Math.min(reachPixels, room) / view.scale)?.id;
  }

  /** @param {Stored[]} objects */
  #update(objects) {
    const [known, nowMs, glides] = [this.#marks, performance.now(), !prefersStillness()];
    this.#marks = new Map();
    for (const { id, snapped, heading, time, claim } of objects) {
      if (!snapped) continue;
      const to = project(snapped);
      const mark = known.get(id) ?? {
        id,
        x: to.x,
        y: to.y,
        from: to,
        to,
        beganMs: 0,
        glideMs: 1,
        time,
        angle: heading === undefined ? undefined : ((heading - 90) * Math.PI) / 180,
        isClaimed: false,
      };
      const metres = Math.hypot(to.x - mark.to.x, to.y - mark.to.y) * metresPerUnit(snapped);
      if (metres > 0) {
        const isDrive = metres < LONGEST_GLIDE_METRES;
        mark.angle = isDrive ? Math.atan2(to.y - mark.to.y, to.x - mark.to.x) : undefined;
        mark.from = isDrive && glides ? { x: mark.x, y: mark.y } : to;
        mark.to = to;
        mark.beganMs = nowMs;
        // A little longer than the next fix should take, so that a late one does not make it stop and start.
        mark.glideMs = 1.15 * clamp(Date.parse(time) - Date.parse(mark.time), PERIOD_MS, LONGEST_GLIDE_MS);
      }
      mark.time = time;
      mark.isClaimed = claim !== undefined;
      this.#marks.set(id, mark);
    }
  }

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {import("./view.js").View} view
   * @returns {boolean} Whether any is still on its way.
   */
  draw(context, view) {
    const nowMs = performance.now();
    const radius = clamp(5 / view.metresPerPixel ** 0.4, 0.9, 5) * (this.#marks.size < 100 ? 1.2 : 1);
    const hasArrows = view.metresPerPixel < ARROWS_BELOW_METRES_PER_PIXEL;
    const hasSquares = !hasArrows && this.#marks.size > MOST_CIRCLES;
    let [isMoving, isClaimed] = [false, false];
    context.fillStyle = palette.free;
    for (const mark of this.#marks.values()) {
      const { from, to } = mark;
      const share = from === to ? 1 : Math.min((nowMs - mark.beganMs) / mark.glideMs, 1);
      mark.x = from.x + (to.x - from.x) * share;
      mark.y = from.y + (to.y - from.y) * share;
      isMoving ||= share < 1;
      const x = (mark.x - view.left) * view.scale;
      const y = (mark.y - view.top) * view.scale;
      if (x < -10 || y < -10 || x > view.width + 10 || y > view.height + 10) continue;
      if (mark.isClaimed !== isClaimed) context.fillStyle = mark.isClaimed ? palette.claimed : palette.free;
      isClaimed = mark.isClaimed;
      if (hasSquares) context.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
      else drawMark(context, x, y, radius, hasArrows ? mark.angle : undefined);
    }
    return isMoving;
  }
}

/**
 * @param {CanvasRenderingContext2D} context
 * @param {number} x
 * @param {number} y
 * @param {number} radius
 * @param {number | undefined} angle
 */
function drawMark(context, x, y, radius, angle) {
  context.beginPath();
  if (angle === undefined) {
    context.arc(x, y, radius, 0, 2 * Math.PI);
  } else {
    const [aheadX, aheadY] = [radius * Math.cos(angle), radius * Math.sin(angle)];
    context.moveTo(x + 1.8 * aheadX, y + 1.8 * aheadY);
    context.lineTo(x - 1.2 * (aheadX + aheadY), y - 1.2 * (aheadY - aheadX));
    context.lineTo(x - 0.5 * aheadX, y - 0.5 * aheadY);
    context.lineTo(x - 1.2 * (aheadX - aheadY), y - 1.2 * (aheadY + aheadX));
  }
  context.fill();
}
