// The colours of things on the map, in each theme. The panel's badges and the legend repeat them.

const DARK = {
  ground: "#0d131b",
  text: "#ffffff",
  label: "#1a2433",
  /** From the slowest class to the fastest. */
  roads: ["#314154", "#3e5068", "#4b607c", "#667d9c"],
  arrow: "#667994",
  hot: "#381a4a",
  hotRoad: "#a465c4",
  free: "#f3d977",
  claimed: "#b79cff",
  best: "#3ee0b0",
  other: "#5cb4f5",
  beeline: "#ff8ad8",
  faster: "#4f9d69",
  confirmed: "#8fa3bf",
  slow: "#c07a2c",
  jammed: "#d9453d",
  closed: "#ff5d5d",
  zone: "#4fd0e0",
  /** Of the slowest roads of a shard, and the step to each faster class, in per cent. */
  shardLightness: [50, 6],
};

/** @type {typeof DARK} */
const LIGHT = {
  ground: "#f3f5f8",
  text: "#16202c",
  label: "#ffffff",
  roads: ["#ccd4df", "#bcc6d4", "#a7b4c6", "#8696ad"],
  arrow: "#7a899e",
  hot: "#ecdcf7",
  hotRoad: "#ac74cc",
  free: "#a87400",
  claimed: "#7445d6",
  best: "#007f60",
  other: "#1a6fc4",
  beeline: "#c2268f",
  faster: "#56b377",
  confirmed: "#64768f",
  slow: "#f0a04b",
  jammed: "#e2574c",
  closed: "#d32323",
  zone: "#087f93",
  shardLightness: [74, -5],
};

export const THEMES = { dark: DARK, light: LIGHT };

/** The current theme's. The page and each worker have their own. */
export const palette = { ...DARK };

/** @param {boolean} isLight */
export const usePalette = (isLight) => Object.assign(palette, isLight ? LIGHT : DARK);

/** @param {number} rank From 0. */
export const rankColour = (rank) => (rank === 0 ? palette.best : palette.other);

/**
 * Hues step by the golden ratio, so that shards with near numbers, which are often neighbours, differ most.
 * They keep clear of the reds and yellows of traffic and cars.
 * @param {number} shard
 * @param {number} roadClass
 */
export function shardColour(shard, roadClass) {
  const [slowest, step] = palette.shardLightness;
  return `oklch(${slowest + step * (roadClass + (shard % 2))}% 0.11 ${135 + 225 * ((0.55 + 0.618 * shard) % 1)})`;
}
