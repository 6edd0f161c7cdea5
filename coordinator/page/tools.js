// The tools: what a pick on the map does, which fields show, and the hint for the next step.
// A search goes on whichever tool is taken, until a pick begins another.

import { reopenAll, toggleRoad } from "./closures.js";
import { byId, setText } from "./dom.js";
import { attempt } from "./notices.js";

export class Tools {
  #search;
  #why;
  #onTraffic;
  #tool = "pickup";
  /** @type {import("./api.js").MapFacts | undefined} */
  #map;
  /** What the last closing or reopening did. */
  #outcome = "";

  /**
   * @param {import("./search.js").Search} search
   * @param {import("./why.js").Why} why
   * @param {() => void} onTraffic Called when a road has been closed or reopened.
   */
  constructor(search, why, onTraffic) {
    this.#why = why;
    this.#search = search;
    this.#onTraffic = onTraffic;
    byId("tools", HTMLElement).addEventListener("change", ({ target }) => {
      if (target instanceof HTMLInputElement) this.#tool = target.value;
      this.#outcome = "";
      this.#show();
    });
    byId("reopen-all", HTMLElement).addEventListener("click", () => this.#changeTraffic(reopenAll));
    search.addEventListener("change", () => this.#show());
    if (search.question.isAlong) byId("tool-along", HTMLElement).click();
  }

  /** @param {import("./api.js").MapFacts} map */
  suit(map) {
    this.#map = map;
    for (const id of ["map", "layers", "zoom", "tools"]) byId(id, HTMLElement).hidden = !map.bounds;
    for (const id of ["no-coordinates", "by-node"]) byId(id, HTMLElement).hidden = Boolean(map.bounds);
    setText(byId("timezone", HTMLElement), `(${map.timezone})`);
    this.#show();
  }

  /** @param {import("./stage.js").Pick} pick */
  pick(pick) {
    if (this.#tool === "close") this.#changeTraffic(() => toggleRoad(pick));
    else if (this.#tool === "pickup" && this.#search.pickup && pick.id !== undefined) this.#why.ask(pick.id);
    else this.#search.pick(pick.point, this.#tool === "along");
  }

  /** @param {() => Promise<string>} change */
  #changeTraffic(change) {
    attempt(async () => {
      this.#outcome = await change();
      this.#show();
      this.#onTraffic();
      if (this.#search.isRefused) this.#search.restart();
    });
  }

  /** The tool that began the search on show. */
  get #searchTool() {
    return this.#search.isAsking && (this.#search.question.isAlong ? "along" : "pickup");
  }

  #show() {
    // A setting that is in force is never out of sight.
    for (const tool of ["pickup", "along", "close"]) {
      byId(`for-${tool}`, HTMLElement).hidden = tool !== this.#tool && tool !== this.#searchTool;
    }
    if (this.#map) setText(byId("hint", HTMLElement), this.#hint());
  }

  #hint() {
    const { collection, isAlong, stops } = this.#search.question;
    if (this.#tool === "close")
      return this.#outcome || "Pick a road to close it for all users, or its sign to reopen it.";
    if (!collection && !byId("collection", HTMLElement).hidden) return "Choose another collection.";
    if (!collection)
      return "There is no collection yet. PUT an object to /v1/collections/{name}/objects/{id}, and it shows here.";
    if (this.#tool === this.#searchTool || !this.#map?.bounds) return "";
    if (this.#tool === "along")
      return isAlong && stops.length === 1 ? "Now pick where it ends." : "Pick where the route starts.";
    return `Pick a point on the map to find the ${collection.kind} that are nearest by road.`;
  }
}
