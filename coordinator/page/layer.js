// A canvas that is painted seldom, and by a worker, so that a hundred thousand lines never hold up a frame.
// While the camera moves, the browser only shifts and stretches the picture.

import { notify } from "./notices.js";
import { isLight } from "./theme.js";
import { pixelDensity } from "./view.js";

/** @import {Listed, Order} from "./painter.js" */

export class CachedLayer {
  #canvas;
  #camera;
  #worker;
  #painted;
  /** @type {((reply: unknown) => void)[]} The worker replies in order. */
  #waiting = [];
  /** @type {Record<string, boolean>} */
  #shown = {};
  #isPainting = false;
  #isStale = false;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {import("./camera.js").Camera} camera
   * @param {string} painter The file of the worker.
   */
  constructor(canvas, camera, painter) {
    this.#canvas = canvas;
    this.#camera = camera;
    this.#painted = camera.view;
    this.#worker = new Worker(new URL(painter, import.meta.url), { type: "module" });
    this.#worker.addEventListener("message", ({ data }) => this.#waiting.shift()?.(data));
    this.#worker.addEventListener("error", () => notify("painter", "The map could not be drawn. Reload the page."));
    camera.addEventListener("move", () => this.#align());
    camera.addEventListener("rest", () => this.#repaint());
  }

  /** @param {Record<string, boolean>} shown */
  show(shown) {
    this.#shown = shown;
    this.#repaint();
  }

  /**
   * Hands a listing to the painter unparsed.
   * @param {string} json
   * @param {import("./geo.js").Box} [box] What it was asked for, unless that was the whole map.
   */
  take(json, box) {
    const listed = /** @type {Promise<Listed>} */ (this.#order({ json, box }));
    this.#repaint();
    return listed;
  }

  /** @param {Order} order */
  #order(order) {
    this.#worker.postMessage(order);
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  /** One picture is under way at a time, and the next is of the latest view. */
  async #repaint() {
    this.#isStale = true;
    if (this.#isPainting) return;
    this.#isPainting = true;
    while (this.#isStale) {
      this.#isStale = false;
      const view = this.#camera.view.padded();
      const order = { view, density: pixelDensity(), isLight: isLight(), shown: this.#shown };
      const picture = /** @type {ImageBitmap} */ (await this.#order(order));
      Object.assign(this.#canvas, { width: picture.width, height: picture.height });
      this.#canvas.getContext("bitmaprenderer")?.transferFromImageBitmap(picture);
      Object.assign(this.#canvas.style, { width: `${view.width}px`, height: `${view.height}px` });
      this.#painted = view;
      this.#align();
    }
    this.#isPainting = false;
  }

  #align() {
    const [{ view }, { left, top, scale }] = [this.#camera, this.#painted];
    const { x, y } = view.pixelOf({ x: left, y: top });
    this.#canvas.style.transform = `translate(${x.toFixed(2)}px, ${y.toFixed(2)}px) scale(${view.scale / scale})`;
  }
}
