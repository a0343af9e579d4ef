/** Files by hash between Chromium contexts, while relays and holders leave or lie. */

import { createHash } from "node:crypto";
import type { Page } from "playwright-core";
import { afterAll, beforeAll, expect, inject, it, onTestFinished } from "vitest";
import VERSION_1 from "../packages/browser/src/peer/testing/files-version-1.json";
import { type PeerStage, setPeerStage } from "./src/peers.ts";

/** More than a downloader and a circuit can hold while the downloader's storage is blocked. */
const SIZE = 5 * 2 ** 20;

const HELPERS = `
const done = (request) => new Promise((resolve, reject) => {
  request.onsuccess = request.oncomplete = () => resolve(request.result);
  request.onerror = () => reject(request.error);
});
globalThis.withStores = async (work) => {
  const opening = indexedDB.open("tearless-files", 1);
  opening.onupgradeneeded = () => {
    opening.result.createObjectStore("files", { keyPath: "hash" });
    opening.result.createObjectStore("pieces");
  };
  const database = await done(opening);
  const transaction = database.transaction(["files", "pieces"], "readwrite");
  const working = work(transaction.objectStore("files"), transaction.objectStore("pieces"), done);
  const [result] = await Promise.all([working, done(transaction)]);
  database.close();
  return result;
};
globalThis.blockStorage = () => new Promise((blocked) => {
  globalThis.isBlocking = true;
  withStores(async (files) => { while (isBlocking) blocked(await done(files.count())); });
});
globalThis.hashOf = (response) => response.arrayBuffer().then(sha256);
`;

let stage: PeerStage;
let downloader: Page;
const relays = new Map<string, Page>();

async function openPeers(context?: Parameters<PeerStage["open"]>[0], prepare = "0"): Promise<Page> {
  const page = await stage.open(context);
  await page.addScriptTag({ url: "/helpers.js", type: "module" });
  await page.evaluate(prepare);
  return stage.joinPeers(page);
}

async function openHolder(prepare?: string): Promise<Page> {
  const page = await openPeers(undefined, prepare);
  onTestFinished(() => page.context().close());
  return page;
}

/** Each word has its own number, so that no two pieces are the same. */
function sample(seed: number, size = SIZE) {
  const words = new Uint32Array(size / 4).map((_, index) => index * seed);
  const hash = createHash("sha256").update(words).digest("hex");
  async function share(page: Page): Promise<void> {
    const blob = `new Blob([new Uint32Array(${size / 4}).map((_, index) => index * ${seed})])`;
    expect(await page.evaluate(`peers.share(${blob})`)).toEqual({ hash, size });
  }
  return { hash, share };
}

const download = (hash: string, options = {}): string =>
  `peers.download("${hash}", ${JSON.stringify(options)}).then(hashOf)`;
const pieceKeys = (page: Page) => page.evaluate("withStores((_, pieces, done) => done(pieces.getAllKeys()))");

/** Runs `meanwhile` when the download has its first piece, and cannot store any other. Gives the body's hash. */
async function interrupt(hash: string, meanwhile: () => Promise<unknown>): Promise<string> {
  await downloader.evaluate(`blockStorage()
    .then(() => peers.download("${hash}", { onProgress: (received) => { globalThis.received = received; } }))
    .then((response) => void (globalThis.response = response))`);
  const before = await downloader.evaluate<number>("newestVisit");
  try {
    await meanwhile();
    expect(await downloader.evaluate("globalThis.received ?? 0")).toBeLessThan(SIZE / 2);
  } finally {
    await downloader.evaluate("isBlocking = false");
  }
  const result = await downloader.evaluate<string>("hashOf(response).finally(() => { received = 0; })");
  // So the rest did not come out of the first circuit's buffers.
  expect(await downloader.evaluate("newestVisit")).toBeGreaterThan(before);
  return result;
}

beforeAll(async () => {
  stage = await setPeerStage(inject("network"), { files: { "/helpers.js": HELPERS } });
  const pages = await Promise.all(Array.from({ length: 4 }, () => stage.openRelay({ bandwidth: 50_000_000 })));
  for (const page of pages) relays.set(await page.evaluate("relay.fingerprint"), page);
  downloader = await openPeers();
  await downloader.evaluate(`globalThis.newestVisit = 0; void peers.on("circuit", ({ id, site }) => {
    if (site?.endsWith(".peer.onion")) newestVisit = Math.max(newestVisit, id);
  })`);
});
afterAll(() => stage?.close());

it("drops a holder whose stored file was altered, fails if it is alone, and resumes when a holder closes", async () => {
  const file = sample(3);
  const [liar, leaving] = await Promise.all([openHolder(), openHolder()]);
  await file.share(liar);
  await liar.evaluate(`withStores(async (files, pieces, done) => {
    const key = [(await done(files.get("${file.hash}"))).id, 17];
    const piece = await done(pieces.get(key));
    piece[1000] ^= 1;
    pieces.put(piece, key);
  })`);
  expect(await downloader.evaluate(`failure(${download(file.hash)})`)).toMatchObject({ code: "integrity-mismatch" });
  // It begins at the liar, as there is no other yet.
  expect(await interrupt(file.hash, () => file.share(leaving))).toBe(file.hash);

  await liar.evaluate(`peers.unshare("${file.hash}")`);
  expect(await pieceKeys(liar)).toEqual([]);
  expect(await interrupt(file.hash, () => file.share(liar).then(() => leaving.close()))).toBe(file.hash);

  expect(await downloader.evaluate("peers.shared()")).toEqual([]);
  await expect.poll(() => pieceKeys(downloader), { timeout: 30_000 }).toEqual([]);
}, 240_000);

it("shares a file of storage version 1, again after a reload, and from no tab after one has unshared it", async () => {
  const [{ hash, size, id }] = VERSION_1.files;
  const holder = await openHolder(`withStores((files, pieces) => {
    const fixture = ${JSON.stringify(VERSION_1)};
    for (const file of fixture.files) files.put(file);
    for (const { key, hex, text, times } of fixture.pieces) {
      const head = (hex.match(/../g) ?? []).map((pair) => Number.parseInt(pair, 16));
      pieces.put(new Uint8Array([...head, ...new TextEncoder().encode(text.repeat(times))]), key);
    }
  })`);
  const found = (wanted: string) =>
    expect.poll(() => downloader.evaluate(`${download(wanted)}.catch((error) => error.code)`), { timeout: 60_000 });
  expect(await holder.evaluate("peers.shared()")).toEqual([{ hash, size }]);
  await found(hash).toBe(hash);
  // The fixture's draft is gone.
  await expect.poll(() => pieceKeys(holder), { timeout: 30_000 }).toEqual([0, 1].map((index) => [id, index]));

  const added = sample(5, 300_000);
  await added.share(holder);
  await holder.reload();
  await stage.joinPeers(holder);
  await found(added.hash).toBe(added.hash);
  expect(await downloader.evaluate(download(added.hash, { early: true }))).toBe(added.hash);

  const second = await openPeers(holder.context());
  await second.evaluate(`peers.unshare("${added.hash}")`);
  expect(await holder.evaluate("peers.shared()")).toEqual([{ hash, size }]);
  const held = "navigator.locks.query().then(({ held }) => held.map(({ name }) => name))";
  await expect
    .poll(() => holder.evaluate(held), { timeout: 30_000 })
    .not.toContain(`tearless-files/serve/${added.hash}`);
  expect(await holder.evaluate(held)).toContain(`tearless-files/serve/${hash}`);
});

it("ends in the right hash when a relay tab that carries the transfer closes", async () => {
  const file = sample(7);
  await file.share(await openHolder());
  const carriers = `peers.circuits.filter(({ state, site }) => state === "open" && site?.endsWith(".peer.onion"))`;
  const hash = await interrupt(file.hash, async () => {
    // The circuits to the directory and the introduction point have closed by then.
    await expect.poll(() => downloader.evaluate(`${carriers}.length`), { timeout: 30_000 }).toBe(1);
    const [guard] = await downloader.evaluate<string[]>(`${carriers}[0].relays.map(({ fingerprint }) => fingerprint)`);
    await relays.get(guard).close();
  });
  expect(hash).toBe(file.hash);
});
