import { afterAll, beforeAll, expect, inject, test } from "vitest";
import { startBridgeProcess } from "./src/bridge-process.ts";
import { launchFirefox } from "./src/firefox.ts";
import { HOME_PAGE, siteSha256 } from "./src/network/index.ts";
import { startPageServer, strictPolicy } from "./src/page-server.ts";
import { TEST_PAGE } from "./src/stage.ts";

const SIZE = 5_000_000;
const network = inject("network");
const site = {
  http: `http://${network.site.host}:${network.site.httpPort}`,
  https: `https://${network.site.host}:${network.site.httpsPort}`,
};
const uncaught = [];
let bridge;
let pages;
let firefox;
let page;

/** Loads the page anew, with a client as `tor`, and the module for downloads. */
async function visit() {
  await page.goto(pages.url);
  await page.evaluate(`import("/downloads.js").then((module) => void Object.assign(globalThis, module))`);
  await page.evaluate(
    (options) => {
      globalThis.tor = tearless.createClient(options);
      globalThis.sources = [];
      tor.on("directory", ({ source }) => sources.push(source));
    },
    { bridge: bridge.url, network: network.torrc, extraRoots: [network.site.rootPem] },
  );
}

beforeAll(async () => {
  bridge = await startBridgeProcess(network);
  pages = await startPageServer({ policy: strictPolicy(bridge.url), files: TEST_PAGE });
  firefox = await launchFirefox();
  page = await firefox.newPage();
  page.on("pageerror", (error) => uncaught.push(error.message));
  await visit();
});
afterAll(() => Promise.all([firefox?.close(), pages?.close(), bridge?.stop()]));

test("a fetch goes over three C tor relays, under the strict policy", async () => {
  const { text, relays, source } = await page.evaluate(async (url) => {
    const response = await tor.fetch(url);
    return { text: await response.text(), relays: tor.circuitOf(response).relays, source: sources[0] };
  }, site.https);
  expect([text, source]).toEqual([HOME_PAGE, "bundle"]);
  const path = relays.map((relay) => network.nodes.find((node) => node.fingerprint === relay.fingerprint));
  expect([new Set(path).size, path[2].role]).toEqual([3, "exit"]);
});

test.each(["https", "http"])("5 MB come down intact over %s", async (scheme) => {
  const url = `${site[scheme]}/bytes/${SIZE}`;
  expect(await page.evaluate(async (url) => sha256(await (await tor.fetch(url)).arrayBuffer()), url)).toBe(
    siteSha256(SIZE),
  );
});

// Firefox's own Request takes no stream, and gives none.
test.each(["bytes", "Blob", "stream", "Request"])("a body goes up intact as %s", async (form) => {
  const { sent, received } = await page.evaluate(
    async (url, form) => {
      const bytes = new Uint8Array(500_000);
      for (let at = 0; at < bytes.length; at += 50_000) crypto.getRandomValues(bytes.subarray(at, at + 50_000));
      const sent = await sha256(bytes);
      const body = { Blob: new Blob([bytes]), stream: new Blob([bytes]).stream() }[form] ?? bytes;
      const init = { method: "POST", body, duplex: "half" };
      const response = await (form === "Request" ? tor.fetch(new Request(url, init)) : tor.fetch(url, init));
      return { sent, received: await response.json() };
    },
    `${site.https}/sha256`,
    form,
  );
  expect(received).toEqual({ length: 500_000, sha256: sent });
});

test("a WebSocket echoes", async () => {
  const echo = (url) =>
    new Promise((resolve, reject) => {
      const socket = tor.webSocket(url);
      socket.onopen = () => socket.send("Hello.");
      socket.onmessage = ({ data }) => resolve(data);
      socket.onerror = ({ error }) => reject(error);
    });
  expect(await page.evaluate(echo, `${site.https.replace("https", "wss")}/ws`)).toBe("Hello.");
});

test("a failure comes out of the worker with its code", async () => {
  const url = `https://nowhere.test:${network.site.httpsPort}/`;
  const error = await page.evaluate((url) => failure(tor.fetch(url)), url);
  expect(error).toMatchObject({ code: "host-not-found", message: expect.stringContaining("nowhere.test") });
});

test("a download goes into IndexedDB, where the next visit finds it, and the directory too", async () => {
  const done = await page.evaluate(async (url) => {
    const downloads = await openDownloads(tor);
    return downloads.finished((await downloads.start(url)).id);
  }, `${site.https}/bytes/${SIZE}`);
  expect(done).toMatchObject({ state: "done", received: SIZE, sha256: siteSha256(SIZE) });

  await visit();
  const found = await page.evaluate(async (id) => {
    const blob = await (await openDownloads(tor)).blob(id);
    await tor.ready();
    return [await sha256(await blob.arrayBuffer()), sources[0]];
  }, done.id);
  expect(found).toEqual([siteSha256(SIZE), "storage"]);
});

test("nothing was thrown in the page", async () => {
  // So that the page has done something, even if no other test ran.
  expect(await page.evaluate(async (url) => (await tor.fetch(url)).text(), site.https)).toBe(HOME_PAGE);
  expect(uncaught).toEqual([]);
});
