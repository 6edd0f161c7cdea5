// The claims made in this tab, as the server has them. Each ends with its lease, its release or the page.

import { freshName, pathOf, request } from "./api.js";
import { Countdown } from "./countdown.js";
import { byId } from "./dom.js";
import { Failure, isRefusal } from "./failure.js";
import { duration } from "./format.js";
import { attempt } from "./notices.js";
import { Poll } from "./poll.js";
import { Rows } from "./rows.js";

/**
 * @import {Collection, Location} from "./api.js"
 * @typedef {{
 *   collection: Collection, id: string, path: string, endsMs: number, isConfirmed: boolean,
 *   pickup: Location | undefined, countdown?: Countdown,
 * }} Claim It is noted before it is asked for, so one whose reply is lost is still found.
 */

const LEASE_SECONDS = 120;
const PERIOD_MS = 1000;

/** @param {unknown} error */
function unlessGone(error) {
  if (!(error instanceof Failure && error.status === 404)) throw error;
}

/** It sends `change` when a claim begins or ends, and `tick` whenever it shows them. */
export class Claims extends EventTarget {
  /** @type {Set<Claim>} */
  #claims = new Set();
  /** @type {Collection | undefined} */
  #collection;
  /** How far the server's clock is ahead. */
  #skewMs = 0;
  #rows = new Rows(byId("claims", HTMLElement), {
    label: "Release",
    run: (id) => attempt(() => this.#release(id)),
    refuge: () => byId("answer-title", HTMLElement).focus({ preventScroll: true }),
  });

  constructor() {
    super();
    new Poll("claims", PERIOD_MS, async (signal) => {
      await Promise.all([...this.#claims].map((claim) => this.#check(claim, signal))).finally(() => this.#show());
    }).refresh();
    document.addEventListener("visibilitychange", () => this.#claims.forEach((claim) => this.#countDown(claim)));
    addEventListener("pagehide", () => {
      for (const claim of this.#claims) {
        request("DELETE", claim.path, { keepalive: true }).catch(() => {});
        this.#forget(claim);
      }
    });
  }

  /** @param {Collection | undefined} collection */
  follow(collection) {
    this.#collection = collection;
    this.#show();
  }

  /** Those in the chosen collection. */
  get current() {
    return [...this.#claims].filter((it) => it.isConfirmed && it.collection.name === this.#collection?.name);
  }

  /**
   * @param {string} id
   * @param {Location | undefined} pickup What to count down to.
   */
  async claim(id, pickup) {
    const collection = this.#collection;
    if (!collection) return;
    const [path, endsMs] = [`${pathOf(collection)}/claims/${freshName()}`, Date.now() + 1000 * LEASE_SECONDS];
    const claim = { collection, id, path, endsMs, isConfirmed: false, pickup };
    this.#claims.add(claim);
    /** @type {{expires_at: string}} */
    const { expires_at } = await request("PUT", path, { body: { id, lease: LEASE_SECONDS } }).catch((error) => {
      if (isRefusal(error)) this.#forget(claim);
      throw error;
    });
    this.#skewMs = Date.parse(expires_at) - endsMs;
    this.#confirm(claim);
    this.#rows.focus(id);
  }

  /** @type {(claim: Claim, signal: AbortSignal) => Promise<void>} */
  async #check(claim, signal) {
    // Until it is confirmed, its PUT may still be on the way.
    const mustExist = claim.isConfirmed || claim.endsMs < Date.now();
    /** @type {{expires_at: string} | undefined} */
    const found = await request("GET", claim.path, { signal }).catch(unlessGone);
    if (found) {
      claim.endsMs = Date.parse(found.expires_at) - this.#skewMs;
      this.#confirm(claim);
    } else if (mustExist) this.#forget(claim);
  }

  /** @param {string} id */
  async #release(id) {
    const claim = this.current.find((it) => it.id === id);
    if (!claim) return;
    await request("DELETE", claim.path).catch(unlessGone);
    this.#forget(claim);
  }

  /** @param {Claim} claim */
  #confirm(claim) {
    if (claim.isConfirmed || !this.#claims.has(claim)) return;
    // An object has one claim, so an earlier one on it has ended.
    for (const other of this.current) if (other.id === claim.id) this.#forget(other);
    claim.isConfirmed = true;
    this.#countDown(claim);
    this.#show();
    this.dispatchEvent(new Event("change"));
  }

  /**
   * Begins its countdown anew, unless the tab is hidden.
   * @param {Claim} claim
   */
  #countDown(claim) {
    const { collection, id, pickup, isConfirmed, countdown } = claim;
    countdown?.stop();
    if (!pickup || !isConfirmed || document.hidden) return;
    claim.countdown = new Countdown(collection, id, pickup, () => this.#show());
  }

  /** @param {Claim} claim */
  #forget(claim) {
    claim.countdown?.stop();
    this.#claims.delete(claim);
    this.#show();
    this.dispatchEvent(new Event("change"));
  }

  #show() {
    this.#rows.show(
      this.current.map(({ id, endsMs, countdown }) => {
        const note = `lease: ${duration(Math.max(endsMs - Date.now(), 0) / 1000)}`;
        return { id, badge: "✓", colour: "var(--map-claimed)", note, figure: countdown?.figure ?? "" };
      }),
    );
    byId("claimed", HTMLElement).hidden = this.current.length === 0;
    if (this.current.length > 0) this.dispatchEvent(new Event("tick"));
  }
}
