// A list of objects that changes every second. An object keeps its row, and so the focus and a press on its button.

import { element, setText } from "./dom.js";

/** @typedef {{id: string, badge: string, colour: string, note: string, figure: string}} Row */

export class Rows {
  #list;
  #action;
  /** @type {Map<string, ReturnType<typeof makeRow>>} */
  #rows = new Map();

  /**
   * @param {HTMLElement} list
   * @param {{label: string, run: (id: string) => void, refuge: () => void}} action A button for each row.
   *   `refuge` moves the focus away from a row that goes.
   */
  constructor(list, action) {
    this.#list = list;
    this.#action = action;
  }

  /** @param {Row[]} rows */
  show(rows) {
    for (const [id, { item }] of this.#rows) {
      if (rows.some((row) => row.id === id)) continue;
      if (item.contains(document.activeElement)) this.#action.refuge();
      item.remove();
      this.#rows.delete(id);
    }
    const focused = document.activeElement;
    rows.forEach(({ id, badge, colour, note, figure }, at) => {
      const row = this.#rows.get(id) ?? makeRow(id, this.#action);
      this.#rows.set(id, row);
      row.badge.style.background = colour;
      row.note.title = note;
      setText(row.badge, badge);
      setText(row.note, note);
      setText(row.figure, figure);
      if (this.#list.children[at] !== row.item) this.#list.insertBefore(row.item, this.#list.children[at] ?? null);
    });
    if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
  }

  /** @param {string} id */
  focus(id) {
    this.#rows.get(id)?.item.querySelector("button")?.focus();
  }
}

/**
 * @param {string} id
 * @param {{label: string, run: (id: string) => void}} action
 */
function makeRow(id, action) {
  const [badge, note, figure] = ["badge", "note", "figure"].map((part) => element("span", part));
  const name = Object.assign(element("span", "id", id), { title: id });
  const button = Object.assign(element("button", "", action.label), { ariaLabel: `${action.label} ${id}` });
  const item = element("li", "", badge, element("span", "who", name, note), figure, button);
  badge.ariaHidden = "true";
  // By the second click of a double click, another row may have slid under the pointer.
  button.addEventListener("click", ({ detail }) => detail > 1 || action.run(id));
  return { item, badge, note, figure };
}
