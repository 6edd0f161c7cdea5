// Keeps the answer to one query current: by a monitor, or by polling where there can be none.

import { events, freshName, pathOf, request } from "./api.js";
import { Failure, hasCode, isRefusal } from "./failure.js";

/**
 * @import {Answer, Collection, Location} from "./api.js"
 * @typedef {{k: number} & (
 *   | Location & {include: "route", depart_at?: string, only?: string[], next?: "ignore"}
 *   | {origin: Location, destination: Location, rank: string}
 * )} Query
 * @typedef {{answer: (answer: Answer, isMonitored: boolean) => void, failure: (error: unknown) => void}} Listener
 */

const POLL_MS = 1000;
/** How long a monitor outlives a tab that could not delete it. */
const TTL_SECONDS = 30;
const RENEWAL_MS = 10_000;
const MIN_CHANGE_SECONDS = 0.5;

/**
 * Tells the listener of every answer and failure until the signal ends it, and of none after that.
 * A query that the server refuses is not asked again.
 * @param {Collection} collection
 * @param {Query} query
 * @param {Listener} listener
 * @param {AbortSignal} signal
 * @param {boolean} mayMonitor
 */
export async function watch(collection, query, listener, signal, mayMonitor = !("depart_at" in query)) {
  const path = pathOf(collection);
  while (!signal.aborted) {
    try {
      if (mayMonitor) await monitor(path, query, listener, signal);
      else listener.answer(await ask(path, query, signal), false);
    } catch (error) {
      if (signal.aborted) return;
      if (mayMonitor && hasCode(error, "forbidden")) {
        mayMonitor = false;
        continue;
      }
      listener.failure(error);
      // A monitor that is not found has ended before its stream began, and a new one will do.
      if (isRefusal(error) && !hasCode(error, "not_found")) return;
    }
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

/** @type {(path: string, query: Query, signal: AbortSignal) => Promise<Answer>} */
const ask = (path, query, signal) =>
  "origin" in query
    ? request("POST", `${path}/along`, { body: query, signal })
    : request("GET", `${path}/nearest`, { params: query, signal });

/**
 * Follows one monitor until it ends, its stream breaks or a renewal fails, and then deletes it.
 * @param {string} path
 * @param {Query} query
 * @param {Listener} listener
 * @param {AbortSignal} signal
 */
async function monitor(path, query, listener, signal) {
  const [id, broken] = [freshName(), new AbortController()];
  const body = { ...query, ttl: TTL_SECONDS, min_change: MIN_CHANGE_SECONDS };
  // A PUT is never aborted: it might still arrive, after the DELETE.
  const put = () => request("PUT", `${path}/monitors/${id}`, { body });
  const remove = () => request("DELETE", `${path}/monitors/${id}`, { keepalive: true }).catch(() => {});
  /** @param {Answer} answer */
  const tell = (answer) => {
    signal.throwIfAborted();
    if (answer.error) listener.failure(new Failure(answer.error));
    else listener.answer(answer, true);
  };

  const first = /** @type {Answer} */ (await put());
  const ended = AbortSignal.any([signal, broken.signal]);
  const renewal = setInterval(() => put().catch(() => broken.abort()), RENEWAL_MS);
  // In a tab that is closing, only a listener still runs.
  if (ended.aborted) remove();
  else ended.addEventListener("abort", remove);
  try {
    tell(first);
    for await (const { type, data } of events(`${path}/events`, { params: { monitor: id }, signal: ended })) {
      if (type === "end") break;
      tell(data);
    }
  } finally {
    clearInterval(renewal);
    broken.abort();
  }
}
