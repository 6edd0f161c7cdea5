// The small print: the server's facts, and the credit that its map's licence asks for.

import { byId, setText } from "./dom.js";
import { count } from "./format.js";

/** @param {import("./api.js").Status} status */
export function showAbout({ version, map, shards }) {
  const facts = [`Version ${version}`, count(map.nodes, "node"), count(shards.length, "shard")];
  setText(byId("about", HTMLElement), facts.join(" · "));
  const credit = byId("credit", HTMLAnchorElement);
  credit.hidden = !map.attribution;
  setText(credit, map.attribution ?? "");
  if (map.attribution?.includes("OpenStreetMap")) credit.href = "https://www.openstreetmap.org/copyright";
}
