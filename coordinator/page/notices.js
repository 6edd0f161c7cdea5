// What has gone wrong, shown over the map. Each source has one notice, and equal notices show once.

import { byId, element } from "./dom.js";
import { describe, hasCode } from "./failure.js";

const ACTION_NOTICE_MS = 8000;
const box = byId("notices", HTMLElement);
/** @type {Map<string, string>} */
const notices = new Map();
let actionTimer = 0;

/**
 * @param {string} source
 * @param {string} text Empty to withdraw the notice.
 */
export function notify(source, text) {
  if ((notices.get(source) ?? "") === text) return;
  notices.set(source, text);
  box.replaceChildren(...[...new Set(notices.values())].filter(Boolean).map((line) => element("p", "", line)));
}

/**
 * Does what the user asked for, and shows for a while why it failed, if it did.
 * @param {() => Promise<unknown>} action
 */
export async function attempt(action) {
  clearTimeout(actionTimer);
  notify("action", "");
  try {
    await action();
  } catch (error) {
    notify("action", hasCode(error, "disconnected") ? "The server did not answer that request." : describe(error));
    actionTimer = setTimeout(() => notify("action", ""), ACTION_NOTICE_MS);
  }
}
