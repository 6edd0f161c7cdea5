// Starts servers and a browser for the tests, and drives the page as a user would.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

const ROOT = fileURLToPath(new URL("../../..", import.meta.url));
const BINARY = resolve(ROOT, process.env.NEARWAY_BIN ?? "target/debug/nearway");
/** Only a test that fails waits this long. */
const PATIENCE_MS = 20_000;

export function launchBrowser() {
  const folders = process.env.PATH.split(delimiter);
  const paths = ["chromium", "chromium-browser"].flatMap((name) => folders.map((folder) => join(folder, name)));
  const executablePath = paths.find(existsSync);
  assert(executablePath, "there is no chromium on the PATH");
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
}

/** Repeats a check until it passes. */
export async function eventually(check) {
  for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(40)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** Runs `nearway` in a folder of its own that holds the files, until the test ends. */
export async function startServer(test, args, files = {}) {
  const cwd = mkdtempSync(join(tmpdir(), "nearway-page-"));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  let child;
  const server = {
    url: "http://127.0.0.1:0",
    /** On the same port, if it has run before. */
    async start() {
      child = spawn(BINARY, [...args, "--listen", new URL(server.url).host], {
        cwd,
        stdio: ["ignore", "ignore", "pipe"],
      });
      server.url = await new Promise((found, fail) => {
        let log = "";
        child.on("error", fail).on("exit", () => fail(new Error(`nearway stopped: ${log}`)));
        child.stderr.on("data", (chunk) => {
          const [, url] = /listening on (http:\/\/[\d.:]+)\D/.exec((log += chunk)) ?? [];
          if (url) found(url);
        });
      });
    },
    signal: (name) => child.kill(name),
    async stop() {
      if (child.kill("SIGKILL")) await once(child, "exit");
    },
    /** A server without keys ignores the key. */
    async call(method, path, body) {
      const text = typeof body === "string" ? body : JSON.stringify(body);
      const headers = {
        Authorization: "Bearer the-write-key",
        "Content-Type": text === body ? "text/csv" : "application/json",
      };
      const response = await fetch(new URL(path, `${server.url}/v1/`), { method, body: text, headers });
      return { status: response.status, ...(response.status === 204 ? {} : await response.json()) };
    },
  };
  test.after(async () => {
    await server.stop();
    rmSync(cwd, { recursive: true });
  });
  await server.start();
  return server;
}

/** Opens the page. The test fails if it throws, breaks its content policy or asks another host for anything. */
export async function openPage(test, browser, server, options = {}) {
  const context = await browser.newContext({
    viewport: { width: 1000, height: 700 },
    reducedMotion: "reduce",
    ...options,
  });
  context.setDefaultTimeout(PATIENCE_MS);
  const [page, faults, requests] = [await context.newPage(), [], []];
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("console", (message) => message.text().includes("Content Security Policy") && faults.push(message.text()));
  page.on("request", (request) => {
    requests.push(`${request.method()} ${new URL(request.url()).pathname}`);
    if (!request.url().startsWith(`${server.url}/`)) faults.push(`a request for ${request.url()}`);
  });
  test.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  await serveFromDiskIfAsked(context, server.url);
  await page.goto(server.url);
  return new Visit(page, requests);
}

/** Lets the page be changed without building the server again. */
export async function serveFromDiskIfAsked(context, origin) {
  if (!process.env.NEARWAY_PAGE_FROM_DISK) return;
  await context.route(new RegExp(`^${origin}/(page/|$|\\?)`), (route) => {
    const name = new URL(route.request().url()).pathname.split("/").at(-1) || "index.html";
    const headers = { "Content-Security-Policy": "default-src 'self'; img-src 'self' data:" };
    return route.fulfill({ path: join(ROOT, "coordinator/page", name), headers });
  });
}

class Visit {
  constructor(page, requests) {
    this.page = page;
    this.requests = requests;
  }

  /** Brings a point to the middle of the map, and gives its pixel in the window. */
  async lookAt({ lat, lon }, zoom = 16) {
    await this.view();
    await this.page.evaluate((hash) => {
      history.replaceState(null, "", hash);
      dispatchEvent(new Event("hashchange"));
    }, `#${zoom}/${lat}/${lon}`);
    const { x, y, width, height } = await this.page.locator("#map").boundingBox();
    return [x + width / 2, y + height / 2];
  }

  async pick(point) {
    await this.page.mouse.click(...(await this.lookAt(point)));
  }

  /** What the URL says of the camera, once it says anything. */
  async view() {
    await this.page.waitForURL(/#/);
    const [zoom, lat, lon] = new URL(this.page.url()).hash.slice(1).split("/").map(Number);
    return { zoom, lat, lon };
  }

  /** Stops the page's clock, so that only `page.clock` moves it. The page starts anew. */
  async stopClock() {
    await this.view();
    await this.page.clock.install();
    await this.page.clock.pauseAt(Date.now() + 3_600_000);
    await this.page.reload();
    await this.says("#collection", /cabs/);
  }

  count(pattern) {
    return this.requests.filter((line) => pattern.test(line)).length;
  }

  /** Waits until the selected rows are these, each as its id and its figure. */
  shows(rows, expected) {
    const read = (found) =>
      found.map((row) => `${row.querySelector(".id").textContent} ${row.querySelector(".figure").textContent}`.trim());
    return eventually(async () => assert.deepEqual(await this.page.locator(rows).evaluateAll(read), expected));
  }

  lists(list, expected) {
    return this.shows(`${list} li`, expected);
  }

  says(selector, pattern) {
    return eventually(async () => assert.match(await this.page.locator(selector).innerText(), pattern));
  }

  /** How many pixels of a canvas are solid in a colour, or in any; and a digest of where they are. */
  pixels(canvas, colour) {
    return this.page.locator(canvas).evaluate((element, hex) => {
      const copy = new OffscreenCanvas(element.width, element.height).getContext("2d");
      copy.drawImage(element, 0, 0);
      const { data } = copy.getImageData(0, 0, element.width, element.height);
      const wanted = hex && parseInt(hex.slice(1), 16);
      let [count, digest] = [0, 0];
      for (let at = 0; at < data.length; at += 4) {
        const rgb = (data[at] << 16) | (data[at + 1] << 8) | data[at + 2];
        if (data[at + 3] < 255 || (hex && rgb !== wanted)) continue;
        count += 1;
        digest = (Math.imul(digest, 31) + at + rgb) | 0;
      }
      return { count, digest };
    }, colour);
  }

  /** The colour of a canvas at a pixel of the window. */
  colourAt(canvas, x, y) {
    const read = (element, [across, down]) => {
      const { left, top } = element.getBoundingClientRect();
      const { data } = element.getContext("2d").getImageData(across - left, down - top, 1, 1);
      return `#${[...data.slice(0, 3)].map((byte) => byte.toString(16).padStart(2, "0")).join("")}`;
    };
    return this.page.locator(canvas).evaluate(read, [x, y]);
  }

  draws(canvas, colour, isDrawn = true) {
    return eventually(async () => {
      const pixels = await this.pixels(canvas, colour);
      assert.equal(pixels.count > 0, isDrawn, `${canvas} has ${pixels.count} pixels of ${colour ?? "any colour"}`);
      return pixels;
    });
  }
}
