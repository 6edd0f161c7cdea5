// The map with its layers and controls. A frame is drawn only when something has changed or is gliding.

import { recall, remember } from "./address.js";
import { Camera } from "./camera.js";
import { byId } from "./dom.js";
import { Fleet } from "./fleet.js";
import { nearestOf, pointOf, project } from "./geo.js";
import { listenToKeys, listenToPointers } from "./gestures.js";
import { setUpLegend, showLegend, showScale } from "./legend.js";
import { drawOverlay } from "./overlay.js";
import { Roads } from "./roads.js";
import { onNewTheme } from "./theme.js";
import { Traffic } from "./traffic.js";
import { pixelDensity } from "./view.js";

/**
 * @import {Bounds, Point, Status} from "./api.js"
 * @typedef {{point: Point, reachMetres: number, sign?: import("./signs.js").Sign}} Pick A point, and what is at it.
 */

const LAYERS = ["traffic", "shards", "hot"];
/** How far a pick may miss its target. */
const REACH_PIXELS = matchMedia("(pointer: coarse)").matches ? 20 : 14;

/** Results that all lie this near their pickup hide each other. */
const CROWDED_PIXELS = 70;
const LARGEST_CLOSE_UP = 12;
/** From far off, frames are spared until a fast car has gone this share of a pixel. */
const UNSEEN_PIXELS = 0.15;
const FAST_METRES_PER_MS = 0.03;
const FRAME_MS = 17;

/** @param {string} layer */
const switchOf = (layer) => byId(`show-${layer}`, HTMLInputElement);

export class Stage {
  #camera;
  #roads;
  #search;
  #claims;
  #status;
  #canvas = byId("live", HTMLCanvasElement);
  #isFrameDue = false;
  #glideTimer = 0;

  /**
   * @param {Status} status
   * @param {Bounds} bounds
   * @param {import("./search.js").Search} search
   * @param {import("./claims.js").Claims} claims
   * @param {(pick: Pick) => void} onPick
   */
  constructor(status, bounds, search, claims, onPick) {
    const frame = byId("map", HTMLElement);
    const camera = new Camera(frame, bounds);
    this.#camera = camera;
    this.#status = status;
    this.#search = search;
    this.#claims = claims;
    this.#roads = new Roads(byId("roads", HTMLCanvasElement), camera);
    this.traffic = new Traffic(byId("traffic", HTMLCanvasElement), camera, () => {
      this.describe(this.#status);
      this.#redraw();
    });
    this.fleet = new Fleet(camera, () => this.#redraw());

    /** @param {Point} point */
    const pick = (point) => onPick(this.#pickAt(point));
    listenToPointers(frame, camera, pick);
    listenToKeys(frame, camera, pick, () => search.ask({ stops: [] }));
    byId("zoom-in", HTMLElement).addEventListener("click", () => camera.zoom(2));
    byId("zoom-out", HTMLElement).addEventListener("click", () => camera.zoom(0.5));
    byId("zoom-all", HTMLElement).addEventListener("click", () => camera.showAll());
    byId("layers", HTMLElement).addEventListener("change", () => {
      remember({ layers: LAYERS.filter((layer) => switchOf(layer).checked).join() });
      this.#showLayers();
    });
    camera.addEventListener("move", () => {
      showScale(camera.view);
      this.#redraw();
    });
    search.addEventListener("change", () => this.#redraw());
    search.addEventListener("found", () => this.#closeIn());
    const layers = recall("layers")?.split(",");
    if (layers) for (const layer of LAYERS) switchOf(layer).checked = layers.includes(layer);
    onNewTheme(() => this.#showLayers());
    setUpLegend();
    this.#showLayers();
  }

  /** @param {Status} status */
  describe(status) {
    this.#status = status;
    showLegend(status, this.#shown, this.traffic.listed, this.fleet.isComplete);
  }

  get #shown() {
    return Object.fromEntries(LAYERS.map((layer) => [layer, switchOf(layer).checked]));
  }

  /** @type {(point: Point) => Pick} */
  #pickAt(point) {
    const { scale, metresPerPixel } = this.#camera.view;
    const sign = nearestOf(this.traffic.listed.signs ?? [], project(point), REACH_PIXELS / scale);
    return { point, reachMetres: REACH_PIXELS * metresPerPixel, sign };
  }

  #showLayers() {
    this.#roads.layer.show(this.#shown);
    this.traffic.layer.show(this.#shown);
    this.describe(this.#status);
    this.#redraw();
  }

  #redraw() {
    if (this.#isFrameDue) return;
    this.#isFrameDue = true;
    requestAnimationFrame(() => {
      this.#isFrameDue = false;
      const { view } = this.#camera;
      const context = view.prepare(this.#canvas.getContext("2d"), pixelDensity());
      clearTimeout(this.#glideTimer);
      if (this.fleet.draw(context, view)) this.#glideOn();
      const claimed = this.#claims.current.map(({ id }) => id);
      drawOverlay(context, view, this.#search, (id) => this.fleet.placeOf(id), claimed, this.traffic.listed.signs ?? []);
    });
  }

  #glideOn() {
    const restMs = (UNSEEN_PIXELS * this.#camera.view.metresPerPixel) / FAST_METRES_PER_MS - FRAME_MS;
    if (restMs > 0) this.#glideTimer = setTimeout(() => this.#redraw(), restMs);
    else this.#redraw();
  }

  /** Zooms in on a pickup whose results are too near it to be told apart. */
  #closeIn() {
    const [{ question, answer }, { view }] = [this.#search, this.#camera];
    const points = [question.stops[0], ...(answer?.results ?? [])].flatMap((it) => pointOf(it) ?? []);
    const [pickup, ...results] = points.map(project);
    if (question.isAlong || results.length < 2) return;
    const reach = view.scale * Math.max(...results.map(({ x, y }) => Math.hypot(x - pickup.x, y - pickup.y)));
    const room = 0.33 * Math.min(view.width, view.height);
    if (reach < Math.min(CROWDED_PIXELS, room / 2))
      this.#camera.easeTo(pickup, Math.min(room / reach, LARGEST_CLOSE_UP));
  }
}
