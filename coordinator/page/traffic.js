// Keeps loading the live traffic that is in view.

import { requestText } from "./api.js";
import { boundsOf } from "./geo.js";
import { CachedLayer } from "./layer.js";
import { Poll } from "./poll.js";

const PERIOD_MS = 2500;

export class Traffic {
  #poll;
  #json = "";
  /** @type {import("./painter.js").Listed} */
  listed = { count: 0, complete: true };

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {import("./camera.js").Camera} camera
   * @param {() => void} onChange
   */
  constructor(canvas, camera, onChange) {
    this.layer = new CachedLayer(canvas, camera, "traffic-painter.js");
    this.#poll = new Poll("traffic", PERIOD_MS, async (signal) => {
      const json = await requestText("GET", "traffic", { params: { bbox: boundsOf(camera.view.padded()) }, signal });
      if (json === this.#json) return;
      this.#json = json;
      this.listed = await this.layer.take(json);
      onChange();
    });
    camera.addEventListener("rest", () => this.refresh());
  }

  refresh() {
    this.#poll.refresh();
  }
}
