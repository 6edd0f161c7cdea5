// What the server has learned from the fleet's driving. It sends `change` after each reply.

import { request } from "./api.js";
import { Poll } from "./poll.js";

const PERIOD_MS = 10_000;

export class Learning extends EventTarget {
  /** @type {import("./api.js").Learned | undefined} */
  learned;

  constructor() {
    super();
    new Poll("learned", PERIOD_MS, async (signal) => {
      this.learned = await request("GET", "learned", { signal });
      this.dispatchEvent(new Event("change"));
    }).refresh();
  }
}
