// What the page shows of a ride, of zones, of networks and of learned times, and its themes.

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { eventually, startServer } from "./harness.js";
import { at, BLOCKS, CROWD, isGone, lastPut, NODES, open, palette, THEMES, town } from "./town.js";

/** A rectangle round the nodes from a south-western to a north-eastern one. */
function around(first, last) {
  const [west, south] = [at(first).lon - 0.0005, at(first).lat - 0.0005];
  const [east, north] = [at(last).lon + 0.0005, at(last).lat + 0.0005];
  const ring = [west, east, east, west, west].map((lon, corner) => [lon, corner === 2 || corner === 3 ? north : south]);
  return { type: "Polygon", coordinates: [ring] };
}

describe("the map page", { concurrency: 2 }, () => {
  test("counts down to a claimed car from where it is, and stays usable with many claims", async (t) => {
    const { server, visit, page } = await town(t, { cabs: CROWD });
    const claim = (id) => page.getByRole("button", { name: `Claim ${id}`, exact: true }).click();
    await visit.pick(at(12));
    await claim("near");
    await visit.lists("#claims", ["near 40 s"]);
    const monitor = lastPut(visit, "monitors");
    await server.call("PATCH", "collections/cabs/objects/near", { node: 13, next: { node: 24, delay: 600 } });
    await visit.lists("#claims", ["near 20 s"]);

    // With a monitor each, these would take all six of the browser's connections.
    for (const id of ["at-1", "at-3", "at-10", "at-4", "far"]) await claim(id);
    await page.getByRole("button", { name: "Release near" }).click();
    await visit.lists("#claims", ["at-1 40 s", "at-3 40 s", "at-10 40 s", "at-4 1 min", "far 1 min"]);
    await isGone(server, monitor);
  });

  test("says why a car that is clicked was not chosen, and keeps the pickup", async (t) => {
    const { server, visit, page } = await town(t, { cabs: [...CROWD, { id: "last", node: 24 }] });
    await visit.pick(at(12));
    await visit.says("#verdict", /saves/);
    const [x, y] = await visit.lookAt(at(24));
    await eventually(async () => assert.equal(await visit.colourAt("#live", x, y), palette.free));
    await page.mouse.click(x + 5, y);
    await visit.says("#why", /last\s+Not in the fastest 5\.\s+2 min 20 s/);
    await server.call("PUT", "collections/cabs/claims/other", { id: "last" });
    await visit.says("#why", /It is claimed/);
    await visit.says("#by-road-figure", /^40 s/);
    await visit.pick(at(2));
    await page.locator("#why").waitFor({ state: "hidden" });
    await page.locator("#why-hint").waitFor();
    await page.getByLabel("Close a road").check();
    assert(await page.locator("#why-hint").isHidden());
  });

  test("draws zones, and lists the queue of the one that is chosen", async (t) => {
    const { server, visit, page } = await town(t);
    const markup = "<b>rank</b>/?";
    const zones = { airport: around(20, 24), [markup]: around(0, 1) };
    for (const [id, geometry] of Object.entries(zones)) {
      const { status } = await server.call("PUT", `collections/cabs/zones/${encodeURIComponent(id)}`, { geometry });
      assert(status < 300);
    }
    // Each zone comes in a page of its own.
    await page.route(/zones\?/, (route) =>
      route.continue({ url: route.request().url().replace("limit=1000", "limit=1") }),
    );
    await page.reload();
    await visit.draws("#zones", palette.zone);
    await page.getByLabel("Zone", { exact: true }).selectOption(markup);
    await visit.lists("#queue", ["far"]);
    await page.getByLabel("Zone", { exact: true }).selectOption("airport");
    await server.call("PATCH", "collections/cabs/objects/far", { node: 20 });
    await visit.lists("#queue", ["across", "far"]);
    await visit.says("#queue-size", /^2 inside/);
    await page.getByRole("button", { name: "Show the zone" }).click();
    await eventually(async () => assert(Math.abs((await visit.view()).lat - at(22).lat) < 1e-5));
    await page.getByLabel("Zones").uncheck();
    await visit.draws("#zones", undefined, false);
  });

  test("offers each network with its own collections and traffic, and credits OpenStreetMap", async (t) => {
    const nodes = NODES.map((node) => `<node id="${node + 1}" lat="${at(node).lat}" lon="${at(node).lon}"/>`);
    const ways = BLOCKS.map(
      ([a, b], id) =>
        `<way id="${id + 1}"><nd ref="${a + 1}"/><nd ref="${b + 1}"/><tag k="highway" v="residential"/></way>`,
    );
    const files = { "town.osm": `<osm version="0.6">${nodes.join("")}${ways.join("")}</osm>` };
    const server = await startServer(t, ["serve", "town.osm", "--vehicle", "car", "--vehicle", "foot"], files);
    await server.call("PUT", "collections/walkers", { network: "foot" });
    await server.call("PUT", "collections/walkers/objects/ann", at(14));
    await server.call("PUT", "collections/cabs/objects/cab", at(14));
    const visit = await open(t, server);
    const { page } = visit;
    await visit.says("#collection", /^cabs \(1\)$/);
    await visit.says("#credit", /OpenStreetMap/);
    await page.getByLabel("Network").selectOption("foot");
    await visit.says("#collection", /^walkers \(1\)$/);
    await visit.pick(at(12));
    await visit.says("#results", /ann[^]*\d min/);
    await page.getByLabel("Close a road").check();
    await visit.pick(at(13.5));
    await visit.says("#hint", /^Closed/);
    const rowsOn = async (network) => (await server.call("GET", `traffic?network=${network}`)).segments.length;
    assert.deepEqual([await rowsOn("car"), await rowsOn("foot")], [0, 2]);

    await page.goto(`${server.url}/?network=boat`);
    await visit.says("#notices", /no network “boat”/);
    await visit.says("#collection", /^cabs/);
  });

  test("shows what is learned, with the server's own error", async (t) => {
    const { server, visit, page } = await town(t);
    await visit.says("#learned", /No speeds are learned/);
    // A car goes round the southern blocks for hours, and takes 50 s for each.
    const lap = [0, 1, 2, 3, 4, 14, 13, 12, 11, 10];
    const fixes = Array.from({ length: 400 }, (_, step) => {
      const time = new Date(Date.now() - 50_000 * (400 - step)).toISOString();
      return { id: "teacher", time, ...at(lap[step % lap.length]) };
    });
    assert.equal((await server.call("POST", "traces", fixes)).accepted, fixes.length);
    const { roads, error, map_error } = await server.call("GET", "learned");
    const [own, map] = [error, map_error].map(({ median }) => Math.round(100 * median));
    await page.reload();
    await visit.says("#learned", new RegExp(`on ${roads} roads.* ${own}%, against ${map}% by the map`));
    await visit.draws("#roads", palette.jammed, false);
    await page.getByLabel("Learned").check();
    await visit.draws("#roads", palette.jammed);
    await visit.pick(at(12));
    await page.getByLabel("Depart at").fill("2030-01-15T08:00");
    await visit.says("#summary", /typical times/);
  });

  test("follows the system's theme until it is switched, and credits nobody for a graph", async (t) => {
    const { visit, page } = await town(t);
    const looks = async (theme, background) => {
      await visit.draws("#roads", THEMES[theme].roads[2]);
      await visit.draws("#live", THEMES[theme].free);
      assert.equal(await page.evaluate(() => getComputedStyle(document.body).backgroundColor), background);
    };
    await looks("light", "rgb(255, 255, 255)");
    await page.emulateMedia({ colorScheme: "dark" });
    await looks("dark", "rgb(20, 28, 39)");
    await page.getByRole("button", { name: "Switch to the light theme" }).click();
    await page.reload();
    await looks("light", "rgb(255, 255, 255)");
    assert(await page.locator("#credit").isHidden());
  });
});
