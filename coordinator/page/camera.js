// Which part of the map is in view. It stays near the map, and is kept in the URL as `#zoom/lat/lon`.
// It sends `move` at every change, and `rest` once the changes have stopped.

import { prefersStillness } from "./dom.js";
import { clamp, lineOf, project, unproject } from "./geo.js";
import { View } from "./view.js";

/** @import {Box, Xy} from "./geo.js" */

const REST_MS = 150;
const EASE_MS = 450;
const WHOLE_MAP_SHARE = 0.94;
/** Zoom levels are those of web maps, where the world is 256 pixels wide at level 0. */
const SCALE_AT_ZOOM_0 = 256 / 360;
const LARGEST_SCALE = SCALE_AT_ZOOM_0 * 2 ** 20;

export class Camera extends EventTarget {
  #frame;
  #restTimer = 0;
  #easing = 0;
  view = new View({ x: 0, y: 0 }, 1, 1, 1);

  /**
   * @param {HTMLElement} frame
   * @param {import("./api.js").Bounds} bounds
   */
  constructor(frame, bounds) {
    super();
    this.#frame = frame;
    this.extent = lineOf(bounds);
    this.showAll();
    this.#followUrl();
    addEventListener("hashchange", () => this.#followUrl());
    new ResizeObserver(() => this.#set(this.view.centre, this.view.scale)).observe(frame);
  }

  get middle() {
    return { x: this.view.width / 2, y: this.view.height / 2 };
  }

  showAll() {
    this.show(this.extent, WHOLE_MAP_SHARE);
  }

  /**
   * @param {Box} box
   * @param {number} share How much of the frame it is to fill.
   */
  show(box, share) {
    this.#set({ x: (box.left + box.right) / 2, y: (box.top + box.bottom) / 2 }, this.#scaleOf(box, share));
  }

  /**
   * Moves the map by some pixels.
   * @param {number} right
   * @param {number} down
   */
  pan(right, down) {
    const { centre, scale } = this.view;
    this.#set({ x: centre.x - right / scale, y: centre.y - down / scale }, scale);
  }

  /**
   * @param {number} factor
   * @param {Xy} pixel The one that stays where it is.
   */
  zoom(factor, pixel = this.middle) {
    const [fixed, scale] = [this.view.placeOf(pixel), this.#allowed(this.view.scale * factor)];
    const { x, y } = this.middle;
    this.#set({ x: fixed.x + (x - pixel.x) / scale, y: fixed.y + (y - pixel.y) / scale }, scale);
  }

  /**
   * Zooms smoothly while bringing a place to the middle, until any other move cuts in.
   * @param {Xy} place
   * @param {number} factor
   */
  easeTo(place, factor) {
    const [{ centre, scale }, began] = [this.view, performance.now()];
    const step = () => {
      const left = prefersStillness() ? 0 : Math.max(0, 1 - (performance.now() - began) / EASE_MS) ** 3;
      const growth = factor ** (1 - left);
      const share = left / growth;
      this.#set(
        { x: place.x + (centre.x - place.x) * share, y: place.y + (centre.y - place.y) * share },
        scale * growth,
      );
      if (left > 0) this.#easing = requestAnimationFrame(step);
    };
    step();
  }

  /** @type {(box: Box, share: number) => number} */
  #scaleOf({ left, top, right, bottom }, share) {
    const { clientWidth, clientHeight } = this.#frame;
    const scale = share * Math.min((clientWidth || 1) / (right - left), (clientHeight || 1) / (bottom - top));
    return Math.min(scale, LARGEST_SCALE);
  }

  /** @param {number} scale */
  #allowed(scale) {
    return clamp(scale, this.#scaleOf(this.extent, WHOLE_MAP_SHARE) / 2, LARGEST_SCALE);
  }

  /**
   * @param {Xy} centre
   * @param {number} scale
   */
  #set({ x, y }, scale) {
    const [{ left, top, right, bottom }, { clientWidth, clientHeight }] = [this.extent, this.#frame];
    const centre = { x: clamp(x, left, right), y: clamp(y, top, bottom) };
    this.view = new View(centre, this.#allowed(scale), clientWidth || 1, clientHeight || 1);
    cancelAnimationFrame(this.#easing);
    clearTimeout(this.#restTimer);
    this.#restTimer = setTimeout(() => this.#rest(), REST_MS);
    this.dispatchEvent(new Event("move"));
  }

  #rest() {
    const [{ lat, lon }, zoom] = [unproject(this.view.centre), Math.log2(this.view.scale / SCALE_AT_ZOOM_0)];
    this.dispatchEvent(new Event("rest"));
    history.replaceState(null, "", `#${zoom.toFixed(2)}/${lat.toFixed(6)}/${lon.toFixed(6)}`);
  }

  /** A place beyond the map is left from a visit to another map at this address. */
  #followUrl() {
    const [zoom, lat, lon] = location.hash.slice(1).split("/").map(Number);
    const [{ x, y }, { left, top, right, bottom }] = [project({ lat, lon }), this.extent];
    const isNear = Math.hypot(x - clamp(x, left, right), y - clamp(y, top, bottom)) < 0.01;
    if (isNear && Number.isFinite(zoom)) this.#set({ x, y }, SCALE_AT_ZOOM_0 * 2 ** zoom);
  }
}
