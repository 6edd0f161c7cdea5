// What the colours on the map mean, and its scale.

import { byId, element } from "./dom.js";
import { count, length } from "./format.js";
import { shardColour } from "./palette.js";

/** @typedef {(string | [colour: string, meaning: string])[]} Entry */

const LONGEST_SCALE_PIXELS = 120;
const COLOURS_IN_A_SWATCH = 4;
const SIGN = "linear-gradient(#fff 0 0) center / 60% 20% no-repeat var(--map-closed)";
/** @type {Entry} */
const TRAFFIC = [
  ["var(--map-faster)", "faster"],
  ["var(--map-slow)", "slow"],
  ["var(--map-jammed)", "jammed"],
];
/** @type {Entry} */
const LEARNED = ["Learned:", TRAFFIC[0], ["var(--map-confirmed)", "as on the map"], ...TRAFFIC.slice(1)];
/** @type {Entry} */
const MARKS = [
  ["var(--map-free)", "free"],
  ["var(--map-claimed)", "claimed"],
  ["var(--map-best)", "fastest"],
  ["var(--map-beeline)", "straight line"],
];

/**
 * @param {import("./api.js").Status} status
 * @param {Record<string, boolean>} shown
 * @param {import("./painter.js").Listed} traffic
 * @param {boolean} isFleetComplete
 */
export function showLegend({ map, shards }, shown, traffic, isFleetComplete) {
  /** @type {Entry[]} */
  const entries = [];
  if (shown.traffic && traffic.count > 0) entries.push(TRAFFIC);
  if (traffic.signs?.length) entries.push([[SIGN, "closed"]]);
  if (shown.traffic && !traffic.complete) entries.push(["Zoom in to see all traffic."]);
  if (shown.learned) entries.push(LEARNED);
  if (shown.shards) entries.push(shardsEntry(shards));
  if (shown.hot) entries.push(hotEntry(map.hot_regions));
  if (!isFleetComplete) entries.push(["Zoom in to see all objects."]);
  byId("legend", HTMLElement).replaceChildren(...entries.map((entry) => element("li", "", ...entry.flatMap(partsOf))));
}

/** Shows the marks that are always there, and keeps the legend off a phone's map, where it would cover vehicles. */
export function setUpLegend() {
  byId("marks", HTMLElement).replaceChildren(...MARKS.flatMap(partsOf));
  const small = matchMedia("(max-width: 900px)");
  const place = () => byId(small.matches ? "notes" : "layers", HTMLElement).append(byId("legend", HTMLElement));
  small.addEventListener("change", place);
  place();
}

/** @type {(shards: import("./api.js").Status["shards"]) => Entry} */
function shardsEntry(shards) {
  if (shards.length === 1) return [[shardColour(0, 2), "The map is one shard. --shards cuts it into more."]];
  const colours = shards.slice(0, COLOURS_IN_A_SWATCH).map((_, shard) => shardColour(shard, 2));
  const away = shards.filter(({ objects }) => objects === null).length;
  return [[`linear-gradient(90deg, ${colours.join()})`, `${shards.length} shards${away ? `, ${away} away` : ""}`]];
}

/** @type {(regions: number) => Entry} */
const hotEntry = (regions) =>
  regions > 0
    ? [["var(--map-hotRoad)", count(regions, "hot region")]]
    : ["No hot regions. A map has them only if it was imported with --query-log."];

/** @param {Entry[number]} part */
function partsOf(part) {
  if (typeof part === "string") return [element("span", "", part)];
  const swatch = element("span", part[0] === SIGN ? "swatch sign" : "swatch");
  swatch.style.background = part[0];
  return [swatch, element("span", "", part[1])];
}

/** @param {import("./view.js").View} view */
export function showScale({ metresPerPixel }) {
  const most = LONGEST_SCALE_PIXELS * metresPerPixel;
  const decade = 10 ** Math.floor(Math.log10(most));
  const metres = decade * ([5, 2].find((digit) => digit * decade <= most) ?? 1);
  const bar = byId("scale", HTMLElement);
  bar.textContent = length(metres);
  bar.style.width = `${metres / metresPerPixel}px`;
}
