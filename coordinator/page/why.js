// Why a vehicle that the user has picked is or is not among a pickup's results. It sends `change` with each answer.

import { pathOf, request } from "./api.js";
import { byId, setText } from "./dom.js";
import { duration } from "./format.js";
import { Poll } from "./poll.js";
import { K } from "./search.js";

const PERIOD_MS = 1000;

/** @type {Record<string, string | undefined>} The page's queries have no filters, so some reasons cannot come. */
const REASONS = {
  found: "It is among the best.",
  unknown: "It is no longer in this collection.",
  claimed: "It is claimed.",
  silent: "Its last fix is too old.",
  off_road: "It is not on any road of this map.",
  closed_road: "It is on a closed road.",
  no_route: "No route joins it to the pickup.",
  farther: `Not in the fastest ${K}.`,
};

export class Why extends EventTarget {
  /** @type {string | undefined} */
  id;
  /** Its time, if it has one. */
  figure = "";
  #search;
  #poll = new Poll("why", PERIOD_MS, (signal) => this.#load(signal));

  /** @param {import("./search.js").Search} search */
  constructor(search) {
    super();
    this.#search = search;
    let { question } = search;
    search.addEventListener("change", () => {
      if (question !== search.question && this.id !== undefined) this.ask(undefined);
      question = search.question;
    });
    byId("why-close", HTMLElement).addEventListener("click", () => {
      byId("map", HTMLElement).focus();
      this.ask(undefined);
    });
  }

  /** @param {string | undefined} id */
  ask(id) {
    this.id = id;
    this.#show(undefined);
    byId("why", HTMLElement).scrollIntoView({ block: "nearest" });
    this.#poll.refresh();
  }

  /** @param {AbortSignal} signal */
  async #load(signal) {
    const { pickup, question } = this.#search;
    if (this.id === undefined || !question.collection || !pickup) return;
    const params = { ...pickup, k: K, why: this.id, depart_at: question.departAt };
    /** @type {import("./api.js").Answer} */
    const { why } = await request("GET", `${pathOf(question.collection)}/nearest`, { params, signal });
    this.#show(why);
  }

  /** @param {import("./api.js").Answer["why"]} why */
  #show(why) {
    this.figure = why?.eta === undefined ? "" : duration(why.eta);
    byId("why", HTMLElement).hidden = this.id === undefined;
    setText(byId("why-id", HTMLElement), this.id ?? "");
    setText(byId("why-figure", HTMLElement), this.figure);
    setText(byId("why-reason", HTMLElement), why ? (REASONS[why.reason] ?? "It was passed over.") : "Asking…");
    this.dispatchEvent(new Event("change"));
  }
}
