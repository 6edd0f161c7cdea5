// What the server has learned from the fleet's driving, and how wrong it is. It sends `change` after each reply.

import { request } from "./api.js";
import { byId, setText } from "./dom.js";
import { count } from "./format.js";
import { Poll } from "./poll.js";

/** @import {Learned} from "./api.js" */

const PERIOD_MS = 10_000;

export class Learning extends EventTarget {
  /** @type {Learned | undefined} */
  learned;
  #poll = new Poll("learned", PERIOD_MS, async (signal) => {
    /** @type {Learned} */
    const learned = await request("GET", "learned", { signal });
    this.learned = learned;
    setText(byId("learned", HTMLElement), summaryOf(learned));
    this.dispatchEvent(new Event("change"));
  });

  refresh() {
    this.#poll.refresh();
  }
}

/** @param {Learned} learned */
function summaryOf({ roads, error, map_error }) {
  if (roads === 0) return "No speeds are learned yet.";
  const learned = `Speeds are learned on ${count(roads, "road")}.`;
  if (!error || !map_error) return learned;
  const [own, map] = [error, map_error].map(({ median }) => `${Math.round(100 * median)}%`);
  return `${learned} Median ETA error: ${own}, against ${map} by the map alone.`;
}
