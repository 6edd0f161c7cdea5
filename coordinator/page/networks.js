// The menu of networks. Each is another map with its own collections, so a choice loads the page anew.

import { recall } from "./address.js";
import { byId, setOptions } from "./dom.js";

const menu = byId("network", HTMLSelectElement);

menu.addEventListener("change", () => {
  // The view stays, in case the other network is of the same city.
  location.assign(`?${new URLSearchParams({ network: menu.value })}${location.hash}`);
});

/**
 * @param {{name: string}[]} networks
 * @returns {string} The name of the chosen one.
 */
export function offerNetworks(networks) {
  const [options, chosen] = [networks.map(({ name }) => [name, name]), recall("network") ?? networks[0].name];
  setOptions(menu, options, chosen);
  menu.hidden = networks.length === 1;
  return chosen;
}
