// The user's question and what is known of its answer. It sends `change` whenever either changes, and `found`
// for the first answer after a pick. Nothing is asked of the server while the tab is hidden or gone.

import { findBeeline, reconcile } from "./beeline.js";
import { describe, isRefusal } from "./failure.js";
import { pointOf } from "./geo.js";
import { Poll } from "./poll.js";
import { watch } from "./watch.js";

/**
 * @import {Answer, Collection, Location} from "./api.js"
 * @typedef {object} Question
 * @property {Collection} [collection]
 * @property {boolean} isAlong
 * @property {Location[]} stops A pickup; or a route's origin and then its destination.
 * @property {string} rank For a route.
 * @property {string} [departAt] For a pickup, in the map's time zone.
 */

export const K = 5;
const BEELINE_PERIOD_MS = 1000;

export class Search extends EventTarget {
  /** @type {Question} */
  question = { isAlong: false, stops: [], rank: "added" };
  /** @type {Answer | undefined} */
  answer;
  /** @type {import("./beeline.js").Beeline | undefined} */
  #beeline;
  failure = "";
  isRefused = false;
  isMonitored = false;
  #isNewPick = false;
  #watching = new AbortController();
  #beelinePoll = new Poll("beeline", BEELINE_PERIOD_MS, (signal) => this.#compare(signal));

  constructor() {
    super();
    document.addEventListener("visibilitychange", () => this.restart());
    addEventListener("pagehide", () => this.#watching.abort());
  }

  /** @param {Partial<Question>} changes */
  ask(changes) {
    this.question = { ...this.question, ...changes };
    this.#isNewPick = "stops" in changes;
    this.restart();
  }

  /**
   * @param {Location} location
   * @param {boolean} isAlong Whether it is an end of a route.
   */
  pick(location, isAlong) {
    const isSecond = isAlong && this.question.isAlong && this.question.stops.length === 1;
    this.ask({ isAlong, stops: isSecond ? [...this.question.stops, location] : [location] });
  }

  /** That of the search on show, unless it is along a route. */
  get pickup() {
    return this.isAsking && !this.question.isAlong ? this.question.stops[0] : undefined;
  }

  get beeline() {
    return reconcile(this.#beeline, this.answer?.results ?? [], K);
  }

  get isAsking() {
    const { collection, isAlong, stops } = this.question;
    return collection !== undefined && stops.length === (isAlong ? 2 : 1);
  }

  restart() {
    this.#watching.abort();
    this.#watching = new AbortController();
    this.#take(undefined);
    const { collection, isAlong, stops, rank, departAt } = this.question;
    if (!collection || !this.isAsking || document.hidden) return;
    /** @type {import("./watch.js").Query} */
    const query = isAlong
      ? { k: K, origin: stops[0], destination: stops[1], rank }
      : { k: K, ...stops[0], include: "route", ...(departAt && { depart_at: departAt }) };
    /** @type {import("./watch.js").Listener} */
    const listener = {
      answer: (answer, isMonitored) => {
        this.isMonitored = isMonitored;
        this.#take(answer);
      },
      failure: (error) => this.#take(undefined, error),
    };
    watch(collection, query, listener, this.#watching.signal);
  }

  /**
   * @param {Answer | undefined} answer
   * @param {unknown} [error]
   */
  #take(answer, error) {
    this.answer = answer;
    this.failure = error ? describe(error) : "";
    this.isRefused = isRefusal(error);
    if (answer) {
      this.#beelinePoll.refreshSoon();
    } else {
      this.#beeline = undefined;
      this.#beelinePoll.refresh();
    }
    this.dispatchEvent(new Event("change"));
    if (!answer || !this.#isNewPick) return;
    this.#isNewPick = false;
    this.dispatchEvent(new Event("found"));
  }

  /** @param {AbortSignal} signal */
  async #compare(signal) {
    const [{ collection, isAlong, stops, departAt }, results] = [this.question, this.answer?.results];
    const pickup = isAlong ? undefined : pointOf(stops[0] ?? {});
    const canCompare = collection && pickup && results?.length;
    if (!canCompare && !this.#beeline) return;
    this.#beeline = canCompare ? await findBeeline(collection, pickup, results, departAt, signal) : undefined;
    this.dispatchEvent(new Event("change"));
  }
}
