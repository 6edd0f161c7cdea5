// The server's HTTP interface: requests, event streams and the shapes of replies.
// URLs are relative, so the page also works behind a path prefix.

import { recall } from "./address.js";
import { Failure } from "./failure.js";
import { askForKey, currentKey } from "./key.js";

/**
 * @typedef {{lat: number, lon: number}} Point
 * @typedef {[west: number, south: number, east: number, north: number]} Bounds
 * @typedef {Partial<Point & {heading: number, node: number, from_node: number, to_node: number, fraction: number}>} Location
 * @typedef {Record<string, string | number | boolean>} Props
 * @typedef {{status: number, code: string, detail: string}} Problem
 * @typedef {{coordinates: [lon: number, lat: number][]}} Geometry
 * @typedef {{eta: number, distance?: number, geometry?: Geometry}} Route
 * @typedef {Partial<Point & Route> & {id: string, detour?: number, props: Props}} Result
 * @typedef {{results?: Result[], route?: Route, error?: Problem, why?: {reason: string, eta?: number}}} Answer
 * @typedef {{
 *   name: string, kind: "vehicles" | "places", snap_radius: number, max_age: number, network: string,
 *   objects: number,
 * }} Collection
 * @typedef {{
 *   fingerprint: string, nodes: number, bounds: Bounds | null, timezone: string, hot_regions: number,
 *   attribution: string | null,
 * }} MapFacts
 * @typedef {{version: string, map: MapFacts, shards: {objects: number | null}[], networks: {name: string}[]}} Status
 * @typedef {{
 *   from_node: number, to_node: number, seconds: number | null, base_seconds: number, line: number[], from?: string,
 * }} Segment It has a `from` only if it is scheduled for later.
 * @typedef {Location & {
 *   id: string, time: string, props: Props, snapped?: Point, claim?: string, off_road?: boolean,
 * }} Stored
 * @typedef {{hops: number, roads: number, error: TimeError | null, map_error: TimeError | null}} Learned
 * @typedef {{median: number, bias: number}} TimeError
 * @typedef {{params?: object, body?: object, signal?: AbortSignal, keepalive?: boolean, onLate?: () => void}} Options
 *   `onLate` is called if the reply has not begun after a few seconds.
 */

const TIMEOUT_MS = 20_000;
const LATE_MS = 3000;

/** @returns {never} */
function disconnected() {
  throw new Failure({ status: 0, code: "disconnected", detail: "" });
}

/** @param {Collection} collection */
export const pathOf = (collection) => `collections/${encodeURIComponent(collection.name)}`;

/** A name for a monitor or a claim. `randomUUID` would need HTTPS. */
export const freshName = () => `page-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`;

/**
 * A successful response. When a key is missing or wrong, this waits for the user to give one.
 * @param {string} method
 * @param {string} path
 * @param {Options} options
 * @param {() => AbortSignal | undefined} signalOfAttempt
 */
async function send(method, path, { params = {}, body, keepalive, onLate }, signalOfAttempt) {
  // A collection knows its own network.
  const network = path.startsWith("collections/") ? undefined : recall("network");
  const given = Object.entries({ ...params, network }).filter(([, value]) => value !== undefined);
  const query = new URLSearchParams(/** @type {string[][]} */ (given)).toString();
  for (;;) {
    const key = currentKey();
    const lateTimer = onLate && setTimeout(onLate, LATE_MS);
    const response = await fetch(`v1/${path}${query && "?"}${query}`, {
      method,
      headers: { ...(key && { Authorization: `Bearer ${key}` }), ...(body && { "Content-Type": "application/json" }) },
      body: body && JSON.stringify(body),
      signal: signalOfAttempt(),
      cache: "no-store",
      keepalive,
    })
      .catch(disconnected)
      .finally(() => clearTimeout(lateTimer));
    if (response.ok) return response;
    // A proxy's error page is not JSON.
    const reply = await response.json().catch(() => null);
    const failure = new Failure({ status: response.status, code: reply?.code, detail: reply?.detail });
    if (response.status !== 401) throw failure;
    if (key === currentKey()) await askForKey(key ? failure.message : "");
  }
}

/**
 * @param {string} method
 * @param {string} path What follows `v1/`.
 * @param {Options} options
 */
export async function requestText(method, path, options) {
  const signals = options.signal ? [options.signal] : [];
  const response = await send(method, path, options, () =>
    AbortSignal.any([...signals, AbortSignal.timeout(TIMEOUT_MS)]),
  );
  const text = await response.text().catch(disconnected);
  options.signal?.throwIfAborted();
  return text;
}

/** @type {<T>(method: string, path: string, options?: Options) => Promise<T>} */
export const request = async (method, path, options = {}) =>
  JSON.parse((await requestText(method, path, options)) || "null");

/**
 * Server-sent events, read by `fetch` because `EventSource` cannot send a key.
 * @param {string} path
 * @param {Options} options
 * @returns {AsyncGenerator<{type: string, data: Answer}>}
 */
export async function* events(path, options) {
  const { body } = await send("GET", path, options, () => options.signal);
  const reader = (body ?? disconnected()).pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (;;) {
    const { done, value } = await reader.read().catch(disconnected);
    if (done) return;
    const blocks = (unfinished + value).split("\n\n");
    unfinished = blocks.pop() ?? "";
    for (const block of blocks) {
      // Not `.` or `$`, which also stop at the Unicode line separators that an id may hold.
      const [, type, data] = /event: ([^\n]*)\ndata: ([^\n]*)/.exec(block) ?? [];
      if (data) yield { type, data: JSON.parse(data) };
    }
  }
}

/**
 * The objects within some bounds, as far as one page of a listing goes.
 * @param {Collection} collection
 * @param {Bounds} bounds
 * @param {AbortSignal} signal
 * @returns {Promise<{objects: Stored[], next: string | null}>}
 */
export const objectsWithin = (collection, bounds, signal) =>
  request("GET", `${pathOf(collection)}/objects`, { params: { bbox: bounds, limit: 10_000 }, signal });
