import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, expect, inject, test } from "vitest";
import { HOME_PAGE, siteSha256, watchLogs } from "./src/network/index.ts";
import { DIST } from "./src/page-server.ts";
import { setStage } from "./src/stage.ts";

const network = inject("network");
let stage;
let logs;
let page;
let result;

beforeAll(async () => {
  logs = watchLogs(network);
  stage = await setStage(network);
  page = await stage.open();
  // Every test needs this client, and several judge what its first fetch did.
  result = await page.evaluate(
    async ({ options, url }) => {
      globalThis.violations = [];
      addEventListener("securitypolicyviolation", (event) => violations.push(event.blockedURI));
      globalThis.tor = tearless.createClient(options);
      const stages = [tor.status.stage];
      tor.on("status", ({ stage }) => stages.push(stage));
      const response = await tor.fetch(url);
      await tor.ready();
      return {
        stages: [...new Set(stages)],
        status: response.status,
        text: await response.text(),
        circuit: tor.circuitOf(response),
      };
    },
    { options: stage.options, url: `${stage.https}/` },
  );
});
afterAll(() => stage?.close());

test("a fetch made before the client is ready goes over three C tor relays", () => {
  expect(result).toMatchObject({ stages: ["starting", "directory", "circuit", "ready"], status: 200, text: HOME_PAGE });
  const path = result.circuit.relays.map((relay) =>
    network.nodes.find((node) => node.fingerprint === relay.fingerprint),
  );
  expect(new Set(path).size).toBe(3);
  expect(path.map((node) => node.orPort)).toEqual(result.circuit.relays.map((relay) => relay.port));
  expect(path[2].role).toBe("exit");
  expect(page.workers()).toHaveLength(1);
});

test("all the JavaScript for that fetch is at most 330 kB in gzip", async () => {
  const scripts = new Set(stage.pages.requests.filter((path) => path.endsWith(".js") && path !== "/page.js"));
  expect(scripts).toContain("/tearless-worker.js");
  let size = 0;
  for (const path of scripts) size += gzipSync(await readFile(join(DIST, path))).length;
  expect(size).toBeLessThanOrEqual(330_000);
});

test.each(["https", "http"])("20 MB come down intact over %s", async (scheme) => {
  const hash = await page.evaluate(
    async (url) => sha256(await (await tor.fetch(url)).arrayBuffer()),
    `${stage[scheme]}/bytes/20000000`,
  );
  expect(hash).toBe(siteSha256(20_000_000));
});

test("5 MB go up intact", async () => {
  const { sent, received } = await page.evaluate(async (url) => {
    const body = new Uint8Array(5_000_000);
    for (let at = 0; at < body.length; at += 50_000) crypto.getRandomValues(body.subarray(at, at + 50_000));
    return { sent: await sha256(body), received: await (await tor.fetch(url, { method: "POST", body })).json() };
  }, `${stage.https}/sha256`);
  expect(received).toEqual({ length: 5_000_000, sha256: sent });
});

test("a reader that stalls holds the site back, and other streams go on", async () => {
  const { written, rest } = await page.evaluate(async (site) => {
    const reader = (await tor.fetch(`${site}/bytes/2000000000?id=stalled`)).body.getReader();
    await reader.read();
    const progress = async () => (await (await tor.fetch(`${site}/progress/stalled`)).json()).written;
    let [before, written] = [-1, 0];
    while (written !== before && written < 100e6) {
      await new Promise((resolve) => setTimeout(resolve, 1000));
      [before, written] = [written, await progress()];
    }
    let rest = 0;
    while (rest < written + 1e6) rest += (await reader.read()).value.length;
    await reader.cancel();
    return { written, rest };
  }, stage.https);
  // Most of this sits in the kernel's buffers between the site and the exit.
  expect(written).toBeLessThan(30e6);
  expect(rest).toBeGreaterThan(written);
});

test("the page and its worker contacted only their own origin and the bridge", async () => {
  expect(await page.evaluate(() => violations)).toEqual([]);
  const { page: contacts } = await stage.chromium.close();
  expect(contacts.hosts).toEqual([stage.pages.url, stage.bridge.url].map((url) => new URL(url).host).sort());
  expect(contacts.urls.some((url) => url.startsWith(`${stage.bridge.url}/relay/`))).toBe(true);
});

test("the relays logged no warning", () => {
  expect(logs.warnings()).toEqual([]);
});
