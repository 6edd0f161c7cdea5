// The town that most tests are in, and one browser for all tests of a file. Here each block takes 20 s:
//
//     20----21----22----23----24      across: at 22, one block from the pickup but five by road
//     |  ~  ~  ~  ~  ~  ~  ~  ~
//     10----11----12----13----14      near: at 14. The pickup is at 12
//     |     |     |     |     |
//     0-----1-----2-----3-----4       far: at 0

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before } from "node:test";
import { eventually, launchBrowser, openPage, startServer } from "./harness.js";

// Node would take a file outside this package for CommonJS.
const colours = readFileSync(new URL("../palette.js", import.meta.url), "utf8");
export const { THEMES } = await import(`data:text/javascript,${encodeURIComponent(colours)}`);
/** Playwright asks for the light theme. */
export const palette = THEMES.light;

export const NODES = [0, 10, 20].flatMap((row) => [0, 1, 2, 3, 4].map((column) => row + column));
export const BLOCKS = [
  ...NODES.filter((n) => n % 10 < 4).map((n) => [n, n + 1]),
  ...[0, 1, 2, 3, 4, 10].map((n) => [n, n + 10]),
];
/** Also between two nodes of a row, as in 13.5. */
export const at = (node) => ({ lat: 10 + 0.002 * Math.floor(node / 10), lon: 20 + 0.002 * (node % 10) });
const TOWN = {
  "town.csv": `from,to,seconds\n${BLOCKS.map(([a, b]) => `${a},${b},20\n${b},${a},20\n`).join("")}`,
  "nodes.csv": `id,lat,lon\n${NODES.map((node) => `${node},${at(node).lat},${at(node).lon}\n`).join("")}`,
  "queries.csv": `node\n${"12\n".repeat(500)}`,
  keys: "read the-read-key\nwrite the-write-key\n",
};
export const CABS = Object.entries({ near: 14, far: 0, across: 22 }).map(([id, node]) => ({ id, node }));
/** With these, `across` is not among the five fastest. */
export const CROWD = [...CABS, ...[1, 3, 4, 10].map((node) => ({ id: `at-${node}`, node }))];
export const ALL = ["near 40 s", "far 1 min", "across 1 min 40 s"];

let browser;
before(async () => (browser = await launchBrowser()));
after(() => browser.close());

export const open = (t, server, device) => openPage(t, browser, server, device);

export async function town(t, { args = [], cabs = CABS, device, coords = ["--coords", "nodes.csv"] } = {}) {
  const server = await startServer(t, ["serve", "town.csv", ...coords, ...args], TOWN);
  if (cabs.length > 0)
    assert.equal((await server.call("POST", "collections/cabs/objects", cabs)).accepted, cabs.length);
  const visit = await open(t, server, device);
  return { server, visit, page: visit.page };
}

export const lastPut = (visit, kind) =>
  visit.requests.findLast((line) => line.startsWith("PUT") && line.includes(kind)).slice(4);
export const isGone = (server, path) =>
  eventually(async () => assert.equal((await server.call("GET", path)).status, 404));
