// The time until a claimed vehicle is at its pickup, as a rider's app would show it.

import { duration } from "./format.js";
import { watch } from "./watch.js";

/** A browser opens six connections to a server, and each monitor holds one. Further countdowns poll. */
const MAX_MONITORS = 2;
let monitors = 0;

export class Countdown {
  /** @type {import("./api.js").Result | undefined} */
  result;
  figure = "…";
  #watching = new AbortController();

  /**
   * @param {import("./api.js").Collection} collection
   * @param {string} id
   * @param {import("./api.js").Location} pickup
   * @param {() => void} onChange
   */
  constructor(collection, id, pickup, onChange) {
    const [{ signal }, mayMonitor] = [this.#watching, monitors < MAX_MONITORS];
    if (mayMonitor) {
      monitors += 1;
      signal.addEventListener("abort", () => (monitors -= 1));
    }
    /** @param {import("./api.js").Result | undefined} result */
    const take = (result) => {
      this.result = result;
      this.figure = result ? duration(result.eta ?? 0) : "no ETA";
      onChange();
    };
    /** @type {import("./watch.js").Listener} */
    const listener = { answer: ({ results }) => take(results?.at(0)), failure: () => take(undefined) };
    // The vehicle is timed from where it is, even if its `next` is the drop-off of this very ride.
    watch(collection, { k: 1, ...pickup, only: [id], next: "ignore", include: "route" }, listener, signal, mayMonitor);
  }

  stop() {
    this.#watching.abort();
  }
}
