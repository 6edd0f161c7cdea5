// Repeats a request while the tab is visible. Runs never overlap, and a slow server is asked less often.

import { describe, isRefusal } from "./failure.js";
import { notify } from "./notices.js";

const REST_AFTER_REFUSAL_MS = 60_000;

export class Poll {
  #name;
  #periodMs;
  #task;
  #timer = 0;
  #isRunning = false;
  #isDueAgain = false;
  #run = new AbortController();

  /**
   * @param {string} name The source of its notices.
   * @param {number} periodMs
   * @param {(signal: AbortSignal) => Promise<void>} task
   */
  constructor(name, periodMs, task) {
    this.#name = name;
    this.#periodMs = periodMs;
    this.#task = task;
    document.addEventListener("visibilitychange", () => this.refresh());
  }

  /** Runs the task now, or straight after the run that is under way, so that frequent calls cannot starve it. */
  refreshSoon() {
    if (this.#isRunning) this.#isDueAgain = true;
    else this.refresh();
  }

  /** Runs the task now, in the place of any run that is under way. */
  async refresh() {
    clearTimeout(this.#timer);
    this.#run.abort();
    this.#isDueAgain = false;
    this.#isRunning = !document.hidden;
    if (document.hidden) return;
    this.#run = new AbortController();
    const { signal } = this.#run;
    const began = performance.now();
    const error = await this.#task(signal).catch((/** @type {unknown} */ thrown) => thrown);
    if (signal.aborted) return;
    this.#isRunning = false;
    notify(this.#name, error ? describe(error) : "");
    const tookMs = performance.now() - began;
    let restMs = Math.min(Math.max(this.#periodMs - tookMs, 2 * tookMs), 3 * this.#periodMs);
    if (isRefusal(error)) restMs = REST_AFTER_REFUSAL_MS;
    else if (this.#isDueAgain) restMs = 0;
    this.#timer = setTimeout(() => this.refresh(), restMs);
  }
}
