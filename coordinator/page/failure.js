// A request that failed, in the words of the page. The server's own `detail` is for programmers, and is the `cause`.

/** @type {Record<string, string | undefined>} */
const MESSAGES = {
  disconnected: "No connection to the server. Trying again…",
  invalid_request: "The server cannot use these values. Check the place and the time.",
  unauthorized: "The server does not know this key.",
  forbidden: "The server does not allow this. Claims and closures need a write key, not a read key.",
  collection_not_found: "This collection has been deleted.",
  not_found: "That is no longer on the server.",
  already_claimed: "That one is already claimed.",
  off_road: "There is no open road near this point. Pick one on a street.",
  unknown_node: "No road has this node.",
  no_route: "No route joins these two points.",
  overloaded: "The server is too busy just now.",
  shard_unavailable: "A part of the server is not answering.",
};

export class Failure extends Error {
  /** @param {import("./api.js").Problem} problem Its status is 0 if there was no reply at all. */
  constructor({ status, code, detail }) {
    super(MESSAGES[code] ?? `The server could not answer (status ${status}).`, { cause: detail });
    this.status = status;
    this.code = code;
  }
}

/**
 * @param {unknown} error
 * @param {string} code
 */
export const hasCode = (error, code) => error instanceof Failure && error.code === code;

/**
 * Whether the same request would fail again. A reply without a code is a proxy's, and may pass.
 * @param {unknown} error
 */
export const isRefusal = (error) =>
  error instanceof Failure && Boolean(error.code) && error.status >= 400 && error.status < 500 && error.status !== 429;

/** @param {unknown} error */
export const describe = (error) => (error instanceof Error ? error.message : String(error));
