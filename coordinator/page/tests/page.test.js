// The map page in Chromium, against a real server.

import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { eventually, startServer } from "./harness.js";
import { ALL, at, CROWD, isGone, lastPut, open, palette, town } from "./town.js";

describe("the map page", { concurrency: 2 }, () => {
  test("draws the demo's roads and its moving fleet, and answers a click", async (t) => {
    const visit = await open(t, await startServer(t, ["demo"]), { reducedMotion: "no-preference" });
    await visit.draws("#roads");
    const { digest } = await visit.draws("#live", palette.free);
    await eventually(async () => assert.notEqual((await visit.pixels("#live", palette.free)).digest, digest));
    await visit.pick({ lat: 42.0008, lon: -34.9999 });
    await visit.says("#results", /(cab-\d+[^]*seats: \d[^]*){5}/);
  });

  test("fills in the roads that a first listing leaves out", async (t) => {
    const { visit, page } = await town(t);
    await page.route(/v1\/roads\?limit/, (route) => route.continue({ url: route.request().url().replace(/\d+$/, 1) }));
    await Promise.all([page.waitForRequest(/v1\/roads\?bbox/), page.reload()]);
    // Each of the 18 blocks is over 100 pixels long, so one alone would fall far short.
    await eventually(async () => assert((await visit.pixels("#roads")).count > 3000));
  });

  test("keeps a pickup's answer current by a monitor, which it renews, and deletes on leaving", async (t) => {
    const { server, visit, page } = await town(t);
    await page.clock.install();
    await visit.pick(at(12));
    await visit.lists("#results", ALL);
    await visit.draws("#live", palette.best);
    await server.call("PATCH", "collections/cabs/objects/far", { node: 11 });
    await visit.lists("#results", ["far 20 s", "near 40 s", "across 1 min 40 s"]);
    assert(!visit.requests.some((line) => line.endsWith("/nearest")));

    const first = lastPut(visit, "monitors");
    await page.clock.fastForward(10_000);
    await eventually(() => assert(visit.requests.filter((line) => line === `PUT ${first}`).length > 1));
    await visit.pick(at(13));
    await visit.lists("#results", ["near 20 s", "far 40 s", "across 2 min"]);
    await isGone(server, first);

    const second = lastPut(visit, "monitors");
    assert.equal((await server.call("GET", second)).status, 200);
    await page.goto("about:blank");
    await isGone(server, second);
  });

  test("shows what the straight line's car really takes, also when it is not among the fastest", async (t) => {
    const { server, visit } = await town(t, { cabs: CROWD });
    await visit.pick(at(12));
    await visit.says("#results", /^(?![^]*across)([^]*Claim){5}/);
    await visit.shows("#beeline", ["across 1 min 40 s"]);
    await visit.says("#comparison", /222 m away[^]*saves 1 min\./);
    await visit.draws("#live", palette.beeline);
    await server.call("POST", "traffic", { updates: [{ from_node: 20, to_node: 10, closed: true }] });
    await visit.shows("#beeline", ["across no route"]);
  });

  test("closes a road and reopens it, and leaves other layers alone", async (t) => {
    const { server, visit, page } = await town(t);
    await visit.pick(at(12));
    await page.getByLabel("Close a road").check();
    await visit.pick(at(13.5));
    await visit.lists("#results", ["far 1 min", "near 1 min 20 s", "across 1 min 40 s"]);
    await visit.draws("#live", palette.closed);
    await visit.pick(at(13.5));
    await visit.says("#hint", /^Reopened/);
    await visit.lists("#results", ALL);
    await visit.draws("#live", palette.closed, false);

    await server.call("POST", "traffic?layer=police", {
      updates: [
        { from_node: 20, to_node: 10, closed: true },
        { from_node: 22, to_node: 21, closed: true },
      ],
    });
    await visit.pick(at(21.5));
    await visit.says("#hint", /^Another traffic layer/);
    await visit.pick(at(13.5));
    await visit.lists("#results", ["far 1 min", "near 1 min 20 s"]);
    await page.getByRole("button", { name: "Reopen all" }).click();
    await visit.lists("#results", ["near 40 s", "far 1 min"]);
  });

  test("claims a car, and releases it on request or on leaving", async (t) => {
    const { server, visit, page } = await town(t);
    await visit.pick(at(12));
    await page.getByRole("button", { name: "Claim near" }).click();
    await visit.lists("#claims", ["near 40 s"]);
    await visit.lists("#results", ALL.slice(1));
    assert.equal((await server.call("GET", lastPut(visit, "claims"))).id, "near");
    await page.getByRole("button", { name: "Release near" }).click();
    await visit.lists("#claims", []);
    await visit.lists("#results", ALL);
    await page.getByRole("button", { name: "Claim far" }).click();
    await visit.lists("#claims", ["far 1 min"]);
    await page.goto("about:blank");
    await isGone(server, lastPut(visit, "claims"));
  });

  test("goes by profiles for a departure time, which is in the map's zone", async (t) => {
    const { server, visit, page } = await town(t, {
      args: ["--timezone", "Asia/Tokyo"],
      device: { timezoneId: "America/Lima" },
    });
    assert.equal((await server.call("PUT", "profiles?unit=seconds", "14,13,20,20,50,20,20,20\n")).accepted, 1);
    await visit.pick(at(12));
    await page.getByLabel("Depart at (Asia/Tokyo)").fill("2030-01-15T08:00");
    await visit.lists("#results", ["far 1 min", "near 1 min 10 s", "across 1 min 40 s"]);
    await page.getByRole("button", { name: "Now" }).click();
    await visit.lists("#results", ALL);
  });

  test("searches along a route, in the collection that is chosen", async (t) => {
    const { server, visit, page } = await town(t);
    await server.call("PUT", "collections/fuel", { kind: "places" });
    await server.call("POST", "collections/fuel/objects", [
      { id: "north", node: 21 },
      { id: "south", node: 2 },
    ]);
    await page.getByLabel("Collection").selectOption("fuel");
    await page.getByLabel("Along a route").check();
    await visit.pick(at(10));
    await visit.pick(at(13));
    await visit.says("#summary", /takes 1 min for 65\d m/);
    await visit.lists("#results", ["south +40 s", "north +1 min 20 s"]);
    await page.getByLabel("Rank by").selectOption("offroute");
    await visit.lists("#results", ["south +20 s", "north +40 s"]);
  });

  test("has layers for traffic, shards and hot regions", async (t) => {
    const { server, visit, page } = await town(t, { args: ["--shards", "2", "--query-log", "queries.csv"] });
    await server.call("POST", "traffic", { updates: [{ from_node: 11, to_node: 12, seconds: 90 }] });
    await visit.draws("#traffic", palette.jammed);
    await page.getByLabel("Traffic").uncheck();
    await visit.draws("#traffic", undefined, false);

    await visit.draws("#roads", palette.roads[2]);
    await page.getByLabel("Shards").check();
    await visit.draws("#roads", palette.roads[2], false);
    await visit.draws("#roads");
    await visit.draws("#roads", palette.hot, false);
    await page.getByLabel("Hot regions").check();
    await visit.draws("#roads", palette.hot);
    await visit.says("#legend", /2 shards[^]*\d hot region/);
  });

  test("shows markup in a name, an id and a prop as text", async (t) => {
    const markup = `<img src=x onerror="document.title='run'">/?#\u2028`;
    const { server, visit, page } = await town(t, { cabs: [] });
    const objects = `collections/${encodeURIComponent(markup)}/objects`;
    await visit.says("#hint", /no collection yet/);
    await server.call("POST", objects, [{ id: markup, node: 14, props: { [markup]: markup } }]);
    await visit.pick(at(12));
    await visit.lists("#results", [`${markup} 40 s`]);
    await server.call("POST", objects, [{ id: markup, node: 13 }]);
    await visit.lists("#results", [`${markup} 20 s`]);
    await visit.shows("#beeline", [`${markup} 20 s`]);
    assert((await page.locator("#results .note").textContent()).endsWith(`${markup}: ${markup}`));
    assert.equal(await page.locator("#collection").textContent(), `${markup} (1)`);
    await page.getByRole("button", { name: "Claim" }).click();
    await visit.lists("#claims", [`${markup} 20 s`]);
    assert.deepEqual([await page.locator("img").count(), await page.title()], [0, "Nearway"]);
  });

  test("asks for a key, polls with a read key, monitors with a write key, and can cancel a change", async (t) => {
    const { server, visit, page } = await town(t, { args: ["--api-keys", "keys"] });
    const enter = async (key) => {
      await page.getByLabel("API key").fill(key);
      await page.keyboard.press("Enter");
    };
    await enter("a-wrong-key");
    await visit.says("#key-refusal", /key/);
    await enter("the-read-key");
    await visit.pick(at(12));
    await visit.lists("#results", ALL);
    await visit.says("#source", /polled/);
    await server.call("DELETE", "collections/cabs/objects/far");
    await visit.lists("#results", [ALL[0], ALL[2]]);
    await page.getByRole("button", { name: "Claim near" }).click();
    await visit.says("#notices", /read/);

    await page.getByRole("button", { name: "Change key" }).click();
    await enter("the-write-key");
    await visit.says("#source", /live/);
    await page.getByRole("button", { name: "Change key" }).click();
    await page.getByLabel("API key").fill("the-read-key");
    await page.getByRole("button", { name: "Cancel" }).click();
    await page.reload();
    await visit.pick(at(12));
    await page.getByRole("button", { name: "Claim near" }).click();
    await visit.lists("#claims", ["near 40 s"]);
  });

  test("works by keyboard alone", async (t) => {
    const { visit, page } = await town(t);
    const press = async (...keys) => {
      for (const key of keys) await page.keyboard.press(key);
    };
    const tabTo = (locator) =>
      eventually(async () => {
        await press("Tab");
        assert(await locator.evaluate((it) => it.matches(":focus-visible")));
      });
    const start = await visit.view();
    await tabTo(page.getByRole("application", { name: "Map" }));
    assert(await page.locator("#crosshair").isVisible());
    await press("ArrowRight", "ArrowUp", "+");
    await eventually(async () => {
      const { zoom, lat, lon } = await visit.view();
      assert(zoom > start.zoom && lat > start.lat && lon > start.lon);
    });
    await press("Home", "Enter");
    await visit.lists("#results", ALL);
    await tabTo(page.getByRole("button", { name: "Claim near" }));
    await press("Enter");
    await visit.lists("#claims", ["near 40 s"]);
    await press("Enter");
    await visit.lists("#claims", []);
  });

  test("fits a phone, where a tap picks and two fingers zoom", async (t) => {
    const device = { viewport: { width: 360, height: 700 }, deviceScaleFactor: 2, isMobile: true, hasTouch: true };
    const { visit, page } = await town(t, { device });
    const [x, y] = await visit.lookAt(at(12));
    await page.touchscreen.tap(x, y);
    await visit.lists("#results", ALL);
    const claim = await page.getByRole("button", { name: "Claim near" }).boundingBox();
    assert(claim.x + claim.width <= 360 && claim.y + claim.height <= 700);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);

    const session = await page.context().newCDPSession(page);
    const touch = (type, ...offsets) =>
      session.send("Input.dispatchTouchEvent", {
        type,
        touchPoints: offsets.map((offset, id) => ({ x: x + offset, y, id })),
      });
    await touch("touchStart", -30, 30);
    await touch("touchMove", -60, 60);
    await touch("touchEnd");
    await eventually(async () => assert.equal((await visit.view()).zoom, 17));
    await visit.lists("#results", ALL);
  });

  test("pans by a drag and zooms by the wheel, and takes neither for a pick", async (t) => {
    const { visit, page } = await town(t);
    const [x, y] = await visit.lookAt(at(12));
    await page.mouse.move(x, y);
    await page.mouse.down();
    await page.mouse.move(x - 80, y, { steps: 4 });
    await page.mouse.up();
    await page.mouse.wheel(0, -250);
    await eventually(async () => {
      const { zoom, lon } = await visit.view();
      assert(zoom === 17 && lon > at(12).lon);
    });
    assert(await page.locator("#answer").isHidden());
  });

  test("says why a pickup is refused, and recovers from a lost connection", async (t) => {
    const { server, visit, page } = await town(t);
    await page.getByLabel("Hot regions").check();
    await visit.says("#legend", /No hot regions.*--query-log/);
    await server.call("PUT", "collections/cabs", { snap_radius: 20 });
    await visit.pick({ lat: 10.001, lon: 20.001 });
    await visit.says("#summary", /no open road near/);

    await visit.pick(at(12));
    await visit.lists("#results", ALL);
    await server.stop();
    await visit.says("#notices", /No connection/);
    await server.start();
    await eventually(async () =>
      assert.equal((await server.call("PATCH", "collections/cabs/objects/far", { node: 11 })).status, 200),
    );
    await visit.lists("#results", ["far 20 s", "near 40 s", "across 1 min 40 s"]);
    await visit.says("#notices", /^$/);
  });

  test("searches a map without coordinates by node", async (t) => {
    const { visit, page } = await town(t, { coords: [] });
    await visit.says("#stage", /no coordinates/);
    await page.getByLabel("Pickup at node").fill("12");
    await page.keyboard.press("Enter");
    await visit.lists("#results", ALL);
    await visit.says("#notices", /^$/);
  });
});
