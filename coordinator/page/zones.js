// The zones of the chosen collection. It sends `change` when they are others than before.

import { pathOf, request } from "./api.js";
import { hasCode } from "./failure.js";
import { lineOf } from "./geo.js";
import { Poll } from "./poll.js";

/**
 * @import {Collection} from "./api.js"
 * @typedef {{id: string, geometry: {type: string, coordinates: unknown[]}}} Listed
 * @typedef {{id: string, rings: number[][]}} Outline Each ring as longitude, latitude, longitude, latitude…
 * @typedef {{id: string, box: import("./geo.js").Box}} Zone
 */

const PERIOD_MS = 15_000;
const ZONES_IN_A_PAGE = 1000;

export class Zones extends EventTarget {
  /** @type {Collection | undefined} */
  collection;
  /** @type {Zone[]} */
  all = [];
  /** Their outlines, for the painter. */
  json = "[]";
  #poll = new Poll("zones", PERIOD_MS, async (signal) => {
    try {
      this.#take(this.collection ? await list(this.collection, signal) : []);
    } catch (error) {
      if (!hasCode(error, "collection_not_found")) throw error;
    }
  });

  /** @param {Collection | undefined} collection */
  follow(collection) {
    this.collection = collection;
    this.#take([]);
    this.#poll.refresh();
  }

  /** @param {Listed[]} zones */
  #take(zones) {
    const outlines = zones.map(outlineOf);
    const json = JSON.stringify(outlines);
    if (json === this.json) return;
    this.json = json;
    this.all = outlines.map(({ id, rings }) => ({ id, box: lineOf(rings.flat()) }));
    this.dispatchEvent(new Event("change"));
  }
}

/** @type {(zone: Listed) => Outline} */
function outlineOf({ id, geometry: { type, coordinates } }) {
  const rings = /** @type {number[][][]} */ (type === "Polygon" ? coordinates : coordinates.flat());
  return { id, rings: rings.map((ring) => ring.flatMap(([lon, lat]) => [lon, lat])) };
}

/** @type {(collection: Collection, signal: AbortSignal) => Promise<Listed[]>} */
async function list(collection, signal) {
  const [zones, path] = [/** @type {Listed[]} */ ([]), `${pathOf(collection)}/zones`];
  /** @type {string | undefined} */
  let cursor;
  do {
    /** @type {{zones: Listed[], next: string | null}} */
    const page = await request("GET", path, { params: { limit: ZONES_IN_A_PAGE, cursor }, signal });
    zones.push(...page.zones);
    cursor = page.next ?? undefined;
  } while (cursor);
  return zones;
}
