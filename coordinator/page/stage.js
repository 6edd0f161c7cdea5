// The map with its layers and controls. A frame is drawn only when something has changed or is gliding.

import { recall, remember } from "./address.js";
import { Camera } from "./camera.js";
import { byId } from "./dom.js";
import { Fleet } from "./fleet.js";
import { nearestOf, pointOf, project } from "./geo.js";
import { listenToKeys, listenToPointers } from "./gestures.js";
import { CachedLayer } from "./layer.js";
import { setUpLegend, showLegend, showScale } from "./legend.js";
import { drawOverlay } from "./overlay.js";
import { Roads } from "./roads.js";
import { onNewTheme } from "./theme.js";
import { Traffic } from "./traffic.js";
import { pixelDensity } from "./view.js";

/**
 * @import {Bounds, Point, Status} from "./api.js"
 * @typedef {{point: Point, reachMetres: number, sign?: import("./signs.js").Sign, id?: string}} Pick
 *   A point, and the sign and the object that are at it.
 * @typedef {object} Subjects What is drawn over the map.
 * @property {import("./search.js").Search} search
 * @property {import("./claims.js").Claims} claims
 * @property {import("./why.js").Why} why
 * @property {import("./zones.js").Zones} zones
 */

const LAYERS = ["traffic", "zones", "learned", "shards", "hot"];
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
  #zones;
  #subjects;
  #status;
  #canvas = byId("live", HTMLCanvasElement);
  #isFrameDue = false;
  #glideTimer = 0;

  /**
   * @param {Status} status
   * @param {Bounds} bounds
   * @param {Subjects} subjects
   * @param {(pick: Pick) => void} onPick
   */
  constructor(status, bounds, subjects, onPick) {
    const { search, claims, why, zones } = subjects;
    const frame = byId("map", HTMLElement);
    const camera = new Camera(frame, bounds);
    this.#camera = camera;
    this.#status = status;
    this.#subjects = subjects;
    this.#zones = new CachedLayer(byId("zones", HTMLCanvasElement), camera, "zones-painter.js");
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
    for (const subject of [search, why]) subject.addEventListener("change", () => this.#redraw());
    claims.addEventListener("tick", () => this.#redraw());
    claims.addEventListener("change", () => this.fleet.refresh());
    zones.addEventListener("change", () => this.#zones.take(zones.json));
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

  /** @param {import("./geo.js").Box} box */
  frame(box) {
    this.#camera.show(box, 0.5);
  }

  get #shown() {
    return Object.fromEntries(LAYERS.map((layer) => [layer, switchOf(layer).checked]));
  }

  /** @type {(point: Point) => Pick} */
  #pickAt(point) {
    const [{ view }, place] = [this.#camera, project(point)];
    const sign = nearestOf(this.traffic.listed.signs ?? [], place, REACH_PIXELS / view.scale);
    const id = this.fleet.idAt(place, view, REACH_PIXELS);
    return { point, reachMetres: REACH_PIXELS * view.metresPerPixel, sign, id };
  }

  #showLayers() {
    for (const layer of [this.#roads, this.traffic.layer, this.#zones]) layer.show(this.#shown);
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
      drawOverlay(context, view, this.#subjects, (id) => this.fleet.placeOf(id), this.traffic.listed.signs ?? []);
    });
  }

  #glideOn() {
    const restMs = (UNSEEN_PIXELS * this.#camera.view.metresPerPixel) / FAST_METRES_PER_MS - FRAME_MS;
    if (restMs > 0) this.#glideTimer = setTimeout(() => this.#redraw(), restMs);
    else this.#redraw();
  }

  /** Zooms in on a pickup whose results are too near it to be told apart. */
  #closeIn() {
    const [{ question, answer }, { view }] = [this.#subjects.search, this.#camera];
    const points = [question.stops[0], ...(answer?.results ?? [])].flatMap((it) => pointOf(it) ?? []);
    const [pickup, ...results] = points.map(project);
    if (question.isAlong || results.length < 2) return;
    const reach = view.scale * Math.max(...results.map(({ x, y }) => Math.hypot(x - pickup.x, y - pickup.y)));
    const room = 0.33 * Math.min(view.width, view.height);
    if (reach < Math.min(CROWDED_PIXELS, room / 2))
      this.#camera.easeTo(pickup, Math.min(room / reach, LARGEST_CLOSE_UP));
  }
}
