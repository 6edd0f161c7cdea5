// The API key: the dialog that asks for it, and its place in the tab's session storage.

import { byId } from "./dom.js";

const ITEM = "nearway-key";
const dialog = byId("key-dialog", HTMLDialogElement);
const field = byId("key", HTMLInputElement);
const cancelButton = byId("key-cancel", HTMLButtonElement);
const changeButton = byId("change-key", HTMLButtonElement);

let key = "";
try {
  key = sessionStorage.getItem(ITEM) ?? "";
} catch {
  // Where storage is blocked, the key lasts until the page is reloaded.
}
changeButton.hidden = !key;

export const currentKey = () => key;

/**
 * Resolves when the dialog closes. All who ask meanwhile share it.
 * @param {string} refusal Why the last key would not do.
 */
export function askForKey(refusal) {
  cancelButton.hidden = true;
  if (!dialog.open) {
    byId("key-refusal", HTMLElement).textContent = refusal;
    dialog.showModal();
  }
  return new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
}

/** @param {() => void} listener */
export const onNewKey = (listener) => dialog.addEventListener("submit", listener);

changeButton.addEventListener("click", () => {
  askForKey("");
  cancelButton.hidden = false;
});
cancelButton.addEventListener("click", () => dialog.close());
dialog.addEventListener("close", () => (field.value = ""));
onNewKey(() => {
  key = field.value.trim();
  changeButton.hidden = false;
  try {
    sessionStorage.setItem(ITEM, key);
  } catch {
    // As above.
  }
});
