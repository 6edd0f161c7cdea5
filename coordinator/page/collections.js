// The menu of collections. The choice is kept in the URL as `?collection=`. One that is missing stays chosen.

import { recall, remember } from "./address.js";
import { byId, setOptions } from "./dom.js";
import { notify } from "./notices.js";

/** @import {Collection} from "./api.js" */

export class CollectionMenu {
  #menu = byId("collection", HTMLSelectElement);
  #onChoice;
  #wanted = recall("collection");
  /** @type {Collection[]} */
  #collections = [];
  /** @type {Collection | undefined} */
  chosen;

  /** @param {(collection: Collection | undefined) => void} onChoice */
  constructor(onChoice) {
    this.#onChoice = onChoice;
    this.#menu.addEventListener("change", () => {
      this.#wanted = this.#menu.value;
      remember({ collection: this.#wanted });
      this.#choose();
    });
  }

  /** @param {Collection[]} collections */
  offer(collections) {
    this.#collections = collections;
    this.#wanted ??= (collections.find((it) => it.objects > 0) ?? collections.at(0))?.name;
    this.#choose();
  }

  #choose() {
    const [wanted, before] = [this.#wanted, this.chosen];
    const chosen = this.#collections.find(({ name }) => name === wanted);
    const missing = chosen ? undefined : wanted;
    const options = this.#collections.map(({ name, objects }) => [name, `${name} (${objects.toLocaleString("en")})`]);
    if (missing !== undefined) options.push([missing, `${missing} (missing)`]);
    setOptions(this.#menu, options, wanted);
    this.#menu.hidden = options.length === 0;
    notify("collection", missing === undefined ? "" : `The collection “${missing}” was deleted, or is not made yet.`);
    this.chosen = chosen;
    if (settingsOf(chosen) !== settingsOf(before)) this.#onChoice(chosen);
  }
}

/** @param {Collection | undefined} collection */
const settingsOf = (collection) => collection && JSON.stringify({ ...collection, objects: undefined });
