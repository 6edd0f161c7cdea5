// Loads the roads. A map with too many for one reply has its main roads loaded once, and the rest for whatever is in view.

import { requestText } from "./api.js";
import { boundsOf, clamp, covers } from "./geo.js";
import { CachedLayer } from "./layer.js";
import { Poll } from "./poll.js";

const RETRY_MS = 3000;
const LEARNED_PERIOD_MS = 30_000;
const [OVERVIEW_ROADS, MOST_ROADS] = [20_000, 100_000];
/** More roads than one to this many pixels would add bytes and no detail. */
const PIXELS_PER_ROAD = 9;
/** How far to zoom in on an incomplete listing before asking for another. */
const CLOSER = 1.6;

export class Roads {
  #camera;
  #poll = new Poll("roads", RETRY_MS, (signal) => this.#loadMissing(signal));
  #showsLearned = false;
  #loadedMs = Date.now();
  /** @type {import("./painter.js").Listed | undefined} */
  #overview;
  /** @type {{view: import("./view.js").View, complete: boolean} | undefined} */
  #detail;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {import("./camera.js").Camera} camera
   */
  constructor(canvas, camera) {
    this.#camera = camera;
    this.layer = new CachedLayer(canvas, camera, "roads-painter.js");
    camera.addEventListener("rest", () => this.#overview && this.#poll.refresh());
    this.#poll.refresh();
  }

  /** @param {Record<string, boolean>} shown */
  show(shown) {
    this.layer.show(shown);
    this.#showsLearned = shown.learned;
    if (shown.learned) this.#poll.refreshSoon();
  }

  /** @param {AbortSignal} signal */
  async #loadMissing(signal) {
    /** @param {object} params */
    const list = (params) => requestText("GET", "roads", { params, signal });
    // Of a road, only its learned speed changes.
    if (this.#showsLearned && Date.now() - this.#loadedMs > LEARNED_PERIOD_MS) {
      this.#overview = this.#detail = undefined;
      this.#loadedMs = Date.now();
    }
    this.#overview ??= await this.layer.take(await list({ limit: OVERVIEW_ROADS }));
    if (this.#overview.complete || this.#hasDetail) return;
    const { width, height } = this.#camera.view;
    const limit = clamp(Math.round((width * height) / PIXELS_PER_ROAD), OVERVIEW_ROADS, MOST_ROADS);
    const view = this.#camera.view.padded();
    const json = await list({ bbox: boundsOf(view), limit });
    this.#detail = { view, complete: (await this.layer.take(json, view)).complete };
  }

  get #hasDetail() {
    const [{ view, extent }, detail] = [this.#camera, this.#detail];
    if (!detail || !(covers(detail.view, view) || covers(detail.view, extent))) return false;
    return detail.complete || view.scale < CLOSER * detail.view.scale;
  }
}
