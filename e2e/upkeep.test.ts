import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { DAY, MINUTE, SECOND, sleep } from "@tearless/base";
import { decodeBundle } from "@tearless/directory";
import { parseConsensus } from "@tearless/netdoc";
import { afterAll, beforeAll, expect, inject, test, vi } from "vitest";
import { memoryStore } from "../packages/base/src/testing/memory-store.ts";
import * as version1 from "../packages/client/src/testing/version-1.ts";
import { startHostileBridge } from "./src/hostile-bridge.ts";
import { HOME_PAGE, watchLogs } from "./src/network/index.ts";
import { startNodeClient } from "./src/node-client.ts";
import { DIST, startPageServer, strictPolicy } from "./src/page-server.ts";
import { setStage, TEST_PAGE } from "./src/stage.ts";

const network = inject("network");
const front = await startHostileBridge(() => stage.bridge.url);
const guard = network.nodes.find(({ role }) => role === "relay");
const closing = new AbortController();
const clients = [];
let stage;
let logs;
/** These take several voting rounds, so they run while the other tests do, and are judged at the end. */
let lasting;

function start(options) {
  clients.push(startNodeClient(network, options));
  return clients.at(-1);
}

/** Fetches every second until the directory has changed so often. */
async function live(changes, skew) {
  const client = start({
    skew,
    bundleFrom: stage.bridge.httpUrl,
    path: { guard: { fingerprints: [guard.fingerprint] } },
  });
  const texts = new Set();
  while (new Set(client.directories.map(({ validAfter }) => validAfter)).size <= changes) {
    texts.add((await client.get()).text);
    await sleep(SECOND, closing.signal);
  }
  texts.add((await client.get()).text);
  return { ...client, texts: [...texts] };
}

async function followBundle(changes) {
  const seen = new Set();
  while (seen.size <= changes) {
    const response = await fetch(`${stage.bridge.httpUrl}/directory`);
    if (!response.ok) throw new Error(`The bridge answered ${response.status}.`);
    seen.add(parseConsensus(decodeBundle(new Uint8Array(await response.arrayBuffer())).consensus).validAfter);
    await sleep(SECOND, closing.signal);
  }
  return [...seen];
}

beforeAll(async () => {
  logs = watchLogs(network);
  stage = await setStage(network);
  // With its clock 37 s ahead, a client finds each consensus due by the time that the next appears.
  lasting = { hasty: live(5, 37 * SECOND), punctual: live(1, 0), bundle: followBundle(3) };
  for (const each of Object.values(lasting)) each.catch(() => {});
});
afterAll(() => {
  closing.abort();
  return Promise.all([stage?.close(), front.close(), ...clients.map((client) => client.close())]);
});

test("a client bootstraps with no bundle, from an authority", async () => {
  const client = start();
  expect((await client.get()).text).toBe(HOME_PAGE);
  expect(client.directories[0]).toMatchObject({ source: "relay" });
  expect(network.nodes.find(({ orPort }) => orPort === client.dialled[0]).role).toBe("authority");
  await client.close();
});

test.for(
  ["ahead of", "behind"].flatMap((side) => ["a bundle", "no bundle", "a stored directory"].map((has) => [side, has])),
)("a clock two days %s the network is named, with %s, and correcting it is enough", async ([side, has]) => {
  const store = memoryStore();
  if (has === "a stored directory") {
    const earlier = start({ store });
    await earlier.get();
    await vi.waitUntil(() => [...store.records.keys()].some((key) => key.endsWith("/directory-head")));
    await earlier.close();
  }
  const bundleFrom = has === "no bundle" ? undefined : stage.bridge.httpUrl;
  const client = start({ store, bundleFrom, skew: side === "behind" ? -2 * DAY : 2 * DAY });
  await expect(client.get()).rejects.toMatchObject({
    code: "clock-skew",
    message: expect.stringContaining(`48 h ${side}`),
  });
  client.skew = 0;
  expect((await client.get()).text).toBe(HOME_PAGE);
  await client.close();
});

/** An origin with empty storage. `prelude` runs in each of its workers before the library does. */
async function newOrigin({ onTestFinished }, prelude = "") {
  const context = await stage.chromium.browser.newContext();
  onTestFinished(() => context.close());
  const worker = `${prelude};${await readFile(join(DIST, "tearless-worker.js"), "utf8")}`;
  const files = { ...TEST_PAGE, "/tearless-worker.js": worker };
  const pages = await startPageServer({ policy: strictPolicy(front.url), files });
  onTestFinished(() => pages.close());
  // The names are written out, because they are a promise to those who have such a database.
  await context.addInitScript(() => {
    const done = (request) =>
      new Promise((resolve, reject) => {
        request.onsuccess = () => resolve(request.result);
        request.onerror = () => reject(request.error);
      });
    globalThis.openDatabase = (onUpgrade) =>
      done(
        Object.assign(indexedDB.open("tearless", 1), { onupgradeneeded: ({ target }) => onUpgrade?.(target.result) }),
      );
    globalThis.records = async (method, ...values) => {
      const database = await openDatabase((made) => made.createObjectStore("records"));
      const result = await done(
        database
          .transaction("records", "readwrite")
          .objectStore("records")
          [method](...values),
      );
      database.close();
      return result;
    };
  });
  front.bundleRequests = 0;
  return openTab(context, pages.url);
}

async function openTab(context, url) {
  const page = await context.newPage();
  await page.goto(url);
  return page;
}

/** One client's life in the page: it fetches, and says where its directory came from. */
function visit(page, options = {}, url = stage.https) {
  return page.evaluate(
    async ({ options, url }) => {
      const tor = tearless.createClient(options);
      const sources = [];
      tor.on("directory", ({ source }) => sources.push(source));
      const outcome = await tor.fetch(url).then(
        async (response) => ({ text: await response.text(), guard: tor.circuitOf(response).relays[0].fingerprint }),
        ({ code }) => ({ code }),
      );
      return { ...outcome, source: sources[0] };
    },
    { options: { ...stage.options, bridge: front.url, ...options }, url },
  );
}

const NAMES = ["build-times", "directory", "directory-head", "guards"];
const storedNames = async (page) => (await page.evaluate(() => records("getAllKeys"))).map((key) => key.split("/")[1]);
const allStored = (page) => expect.poll(() => storedNames(page), { timeout: 20 * SECOND }).toEqual(NAMES);

test("a reload starts from storage, with the same guard and no request for a bundle", async (context) => {
  const page = await newOrigin(context);
  const first = await visit(page);
  await allStored(page);
  await page.reload();
  expect(first).toMatchObject({ text: HOME_PAGE, source: "bundle" });
  expect(await visit(page)).toEqual({ ...first, source: "storage" });
  expect(front.bundleRequests).toBe(1);
});

test("tabs that open at once download one bundle, and share their guard", async (context) => {
  const first = await newOrigin(context);
  const pages = [first, ...(await Promise.all([1, 2, 3].map(() => openTab(first.context(), first.url()))))];
  const visits = await Promise.all(pages.map((page) => visit(page)));
  expect(visits.map(({ source }) => source).sort()).toEqual(["bundle", "storage", "storage", "storage"]);
  expect(visits.map(({ text, guard }) => [text, guard])).toEqual(pages.map(() => [HOME_PAGE, visits[0].guard]));
  expect(front.bundleRequests).toBe(1);
});

test.for(["a flipped byte", "half cut off", "the wrong type"])("records with %s are rebuilt", async (kind, context) => {
  const page = await newOrigin(context);
  await visit(page);
  await allStored(page);
  await page.reload();
  await page.evaluate(async (kind) => {
    for (const key of await records("getAllKeys")) {
      const bytes = await records("get", key);
      const damaged = {
        "a flipped byte": bytes.with(-1, bytes.at(-1) ^ 1),
        "half cut off": bytes.slice(0, bytes.length / 2),
        "the wrong type": { bytes: [...bytes] },
      };
      await records("put", damaged[kind], key);
    }
  }, kind);
  expect(await visit(page)).toMatchObject({ text: HOME_PAGE, source: "bundle" });
  const versions = () =>
    page.evaluate(async () =>
      (await records("getAll")).map(
        (bytes, index) => index === 1 || JSON.parse(new TextDecoder().decode(bytes)).version,
      ),
    );
  await expect.poll(versions, { timeout: 20 * SECOND }).toEqual([1, true, 1, 1]);
  await page.reload();
  expect(await visit(page)).toMatchObject({ text: HOME_PAGE, source: "storage" });
});

test("a database with no store is rebuilt", async (context) => {
  const page = await newOrigin(context);
  await page.evaluate(async () => (await openDatabase()).close());
  expect(await visit(page)).toMatchObject({ text: HOME_PAGE });
  await allStored(page);
});

test("without IndexedDB a client works from memory", async (context) => {
  const page = await newOrigin(context, 'indexedDB.open = () => { throw new DOMException("No.", "SecurityError") }');
  for (const _ of [1, 2]) expect(await visit(page)).toMatchObject({ text: HOME_PAGE, source: "bundle" });
  expect(await page.evaluate(() => indexedDB.databases())).toEqual([]);
});

test("with the quota full a client works from memory", async (context) => {
  const page = await newOrigin(context);
  const devTools = await page.context().newCDPSession(page);
  await devTools.send("Storage.overrideQuotaForOrigin", { origin: new URL(page.url()).origin, quotaSize: 1 });
  // The second visit finds nothing stored.
  for (const _ of [1, 2]) expect(await visit(page)).toMatchObject({ text: HOME_PAGE, source: "bundle" });
});

test("a version 1 database gives its directory and its guard", async (context) => {
  const page = await newOrigin(context, `Date.now = () => ${version1.VALID_AFTER + MINUTE}`);
  for (const [key, bytes] of Object.entries(version1.records)) {
    await page.evaluate(([key, bytes]) => records("put", Uint8Array.from(bytes), key), [key, [...bytes]]);
  }
  front.dialled.length = 0;
  front.misbehaviour = { target: () => undefined };
  context.onTestFinished(() => void Object.assign(front, { misbehaviour: {} }));
  expect(await visit(page, { network: version1.torrc }, "https://site.test/")).toEqual({
    source: "storage",
    code: "guards-unreachable",
  });
  expect([front.dialled[0], front.bundleRequests]).toEqual([version1.GUARD, 0]);
});

test("a client asks for the next consensus on its own, and no sooner than the schedule says", async () => {
  const { directories, texts } = await lasting.punctual;
  const next = directories.find(({ validAfter }) => validAfter > directories[0].validAfter);
  expect(next.at).toBeGreaterThanOrEqual(directories[0].validAfter + 35 * SECOND);
  expect(texts).toEqual([HOME_PAGE]);
});

test("the bridge's bundle follows the consensus, and is never missing", async () => {
  const seen = await lasting.bundle;
  expect(seen).toEqual(seen.toSorted((first, second) => first - second));
});

test("a client lives through five consensus changes, by diffs from its guard", { timeout: 4 * MINUTE }, async () => {
  const { directories, dialled, texts } = await lasting.hasty;
  const [first, ...later] = directories.map(({ source }) => source);
  expect(first).toBe("bundle");
  expect(later).toContain("diff");
  expect(later).not.toContain("bundle");
  expect(dialled).toEqual([guard.orPort]);
  expect(texts).toEqual([HOME_PAGE]);
});

test("the relays logged no warning", async () => {
  // So that they have carried something, even if no other test ran.
  await lasting.punctual;
  expect(logs.warnings()).toEqual([]);
});
