// Light or dark: the system's choice, unless the user has switched to the other. Styles get the palette as `--map-…`.

import { byId } from "./dom.js";
import { palette, usePalette } from "./palette.js";

const ITEM = "nearway-theme";
const system = matchMedia("(prefers-color-scheme: light)");
const button = byId("theme", HTMLButtonElement);
const changes = new EventTarget();

/** @type {string | null} */
let chosen = null;
try {
  chosen = localStorage.getItem(ITEM);
} catch {
  // Where storage is blocked, a choice lasts until the page is reloaded.
}

export const isLight = () => (chosen ? chosen === "light" : system.matches);

/** @param {() => void} listener */
export const onNewTheme = (listener) => changes.addEventListener("change", listener);

function apply() {
  const { style } = document.documentElement;
  usePalette(isLight());
  style.colorScheme = isLight() ? "light" : "dark";
  for (const [name, colour] of Object.entries(palette)) {
    if (typeof colour === "string") style.setProperty(`--map-${name}`, colour);
  }
  button.ariaLabel = button.title = isLight() ? "Switch to the dark theme" : "Switch to the light theme";
  changes.dispatchEvent(new Event("change"));
}

button.addEventListener("click", () => {
  const other = isLight() ? "dark" : "light";
  // Switching back to the system's theme follows the system again.
  chosen = isLight() === system.matches ? other : null;
  apply();
  try {
    if (chosen) localStorage.setItem(ITEM, chosen);
    else localStorage.removeItem(ITEM);
  } catch {
    // As above.
  }
});
system.addEventListener("change", apply);
apply();
