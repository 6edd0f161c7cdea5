// What the page does when a hand slips, a reply is lost, or the server refuses or hangs.

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { eventually } from "./harness.js";
import { ALL, at, CABS, CROWD, lastPut, palette, town } from "./town.js";

const closed = async (server) => (await server.call("GET", "traffic")).segments.filter((it) => it.seconds === null);

describe("the map page", { concurrency: 2 }, () => {
  test("claims one car by a double click, though the next slides under the pointer", async (t) => {
    const { visit, page } = await town(t);
    await visit.pick(at(12));
    await visit.says("#verdict", /saves/);
    await page.getByRole("button", { name: "Claim near" }).click();
    await visit.lists("#results", ALL.slice(1));
    await page.getByRole("button", { name: "Claim far" }).hover();
    await page.mouse.down({ clickCount: 2 });
    await page.mouse.up({ clickCount: 2 });
    // A later claim shows that the second click has had its time.
    await page.getByRole("button", { name: "Claim across" }).click();
    await visit.lists("#claims", ["near 40 s", "across 1 min 40 s"]);
    assert.equal(visit.count(/^PUT.*claims/), 2);
  });

  test("drops a claim that was released elsewhere, and finds one whose reply was lost", async (t) => {
    const { server, visit, page } = await town(t);
    await visit.pick(at(12));
    await page.getByRole("button", { name: "Claim near" }).click();
    await visit.lists("#claims", ["near 40 s"]);
    await server.call("DELETE", lastPut(visit, "claims"));
    await visit.lists("#claims", []);

    await page.route(/claims/, async (route) => {
      if (route.request().method() !== "PUT") return route.fallback();
      await route.fetch();
      await route.abort();
    });
    await page.getByRole("button", { name: "Claim far" }).click();
    await visit.says("#notices", /did not answer/);
    await visit.lists("#claims", ["far 1 min"]);
  });

  test("closes no road from empty land, reopens one from beside its sign, and draws signs over routes", async (t) => {
    const { server, visit, page } = await town(t);
    await page.getByLabel("Close a road").check();
    await visit.pick({ lat: 10.001, lon: 20.001 });
    await visit.says("#hint", /no road at that point/);
    await visit.pick(at(13.5));
    await visit.says("#legend", /closed/);
    assert.equal((await closed(server)).length, 2);

    // From this far off, the click is on the sign and yet nearest to the street from 3 to 13.
    const [x, y] = await visit.lookAt(at(13.5), 13.5);
    const pixelsInABlock = (0.002 * 256 * 2 ** 13.5) / 360;
    await page.mouse.click(x - 0.4 * pixelsInABlock, y + 0.3 * pixelsInABlock);
    await visit.says("#hint", /^Reopened/);
    assert.deepEqual(await closed(server), []);

    // Closed one way only, a road has both a sign and a route.
    await server.call("POST", "traffic", { updates: [{ from_node: 12, to_node: 13, closed: true }] });
    await page.getByLabel("Pickup", { exact: true }).check();
    await visit.pick(at(12));
    await visit.lists("#results", ALL);
    await visit.draws("#live", palette.best);
    const middle = await visit.lookAt(at(12.5));
    await eventually(async () => assert.equal(await visit.colourAt("#live", ...middle), "#ffffff"));
  });

  test("keeps a search and its departure, by the map's own times, through other tools and a reload", async (t) => {
    const { visit, page } = await town(t, { device: { locale: "en-US" } });
    const depart = page.getByLabel("Depart at");
    await visit.pick(at(12));
    await depart.focus();
    // The hour follows the year's fourth digit.
    await page.keyboard.type("011520300800A");
    assert.equal(await depart.inputValue(), "2030-01-15T08:00");
    await visit.says("#summary", /map's own times/);
    assert.doesNotMatch(await page.locator("#answer").innerText(), /forecast|typical/);
    await page.getByLabel("Pickup", { exact: true }).focus();
    for (const tool of ["Along a route", "Close a road"]) {
      await page.keyboard.press("ArrowRight");
      assert(await page.getByLabel(tool).isChecked());
      assert(await depart.isVisible());
      await visit.lists("#results", ALL);
    }

    await page.getByLabel("Shards").check();
    await page.getByLabel("Traffic").uncheck();
    await page.reload();
    await visit.lists("#results", ALL);
    await visit.says("#legend", /one shard/);
    assert(!(await page.getByLabel("Traffic").isChecked()));
    assert.equal(await depart.inputValue(), "2030-01-15T08:00");
  });

  test("hides a time of the straight line's car that newer results contradict", async (t) => {
    const { server, visit, page } = await town(t, { cabs: CROWD });
    await visit.pick(at(12));
    await visit.shows("#beeline", ["across 1 min 40 s"]);
    // The page looks that car up once at a time, so while one request is held it learns nothing new.
    let resume;
    const resumed = new Promise((resolve) => (resume = resolve));
    let isHeld = false;
    await page.route(/only=/, async (route) => {
      isHeld = true;
      await resumed;
      await route.fallback();
    });
    await eventually(() => assert(isHeld));
    // Every road into the pickup slows down. At its old time, `across` would now be the fastest.
    const updates = [2, 11, 13].map((from_node) => ({ from_node, to_node: 12, seconds: 200 }));
    await server.call("POST", "traffic", { updates });
    await visit.says("#by-road-figure", /^3 min 40 s/);
    await visit.shows("#beeline", ["…"]);
    resume();
    await visit.shows("#beeline", ["across 4 min 40 s"]);
  });

  test("shows four results on a phone, and nothing but the zoom buttons over its map", async (t) => {
    const device = { viewport: { width: 390, height: 720 }, isMobile: true, hasTouch: true };
    const { server, visit, page } = await town(t, { cabs: CROWD, device });
    await server.call("POST", "traffic", { updates: [{ from_node: 0, to_node: 1, seconds: 90 }] });
    await visit.pick(at(12));
    await visit.says("#verdict", /saves/);
    await visit.says("#legend", /jammed/);
    const boxOf = (selector) => page.locator(selector).boundingBox();
    const [fourth, map] = [await boxOf("#results li:nth-child(4)"), await boxOf("#map")];
    assert(fourth.y + fourth.height <= 720);
    for (const { y, height } of [await boxOf("#legend"), await boxOf(".chips")]) {
      assert(y + height <= map.y || y >= map.y + map.height);
    }
  });

  test("puts a refusal in its own words, and asks again only when told to", async (t) => {
    const { server, visit, page } = await town(t);
    await server.call("PUT", "collections/cabs", { snap_radius: 20 });
    await visit.stopClock();
    await visit.pick({ lat: 10.001, lon: 20.001 });
    await visit.says("#summary", /^There is no open road near this point\. Pick one on a street\.$/);
    const polls = visit.count(/status/);
    await eventually(async () => {
      await page.clock.runFor(1000);
      assert(visit.count(/status/) > polls + 1);
    });
    assert.equal(visit.count(/^PUT.*monitors/), 1);
    await page.getByRole("button", { name: "Try again" }).click();
    await eventually(() => assert.equal(visit.count(/^PUT.*monitors/), 2));
  });

  test("stops calling its answer live within seconds of the server hanging", async (t) => {
    const { server, visit, page } = await town(t);
    await visit.stopClock();
    await visit.pick(at(12));
    await visit.says("#answer .heading", /live/);
    server.signal("SIGSTOP");
    // A reply that is still on its way starts the next poll late, so the clock moves in steps.
    for (let second = 0; second < 15; second++) await page.clock.runFor(1000);
    await visit.says("#notices", /not answering/);
    await visit.says("#answer .heading", /^(?![^]*live)[^]*out of date/);
    server.signal("SIGCONT");
    await page.clock.resume();
    await visit.says("#answer .heading", /live/);
  });

  test("says that its collection was deleted, and waits for it rather than take another", async (t) => {
    const { server, visit } = await town(t);
    await visit.pick(at(12));
    await visit.lists("#results", ALL);
    await server.call("POST", "collections/vans/objects", [{ id: "van", node: 13 }]);
    await server.call("DELETE", "collections/cabs");
    await visit.says("#notices", /“cabs” was deleted/);
    await visit.lists("#results", []);
    await server.call("POST", "collections/cabs/objects", CABS);
    await visit.lists("#results", ALL);
  });
});
