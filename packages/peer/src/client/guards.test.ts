import { readFileSync } from "node:fs";
import { HOUR, MINUTE, TorError } from "@tearless/base";
import { utf8 } from "@tearless/crypto";
import { beforeEach, expect, test } from "vitest";
import { memoryStore } from "../../../base/src/testing/memory-store.ts";
import { madeUpPeer } from "../testing/fake-bridge.ts";
import { PeerCosts } from "./costs.ts";
import { PeerGuardConnector } from "./guard-connector.ts";
import { PeerGuards } from "./guards.ts";
import { guardStorage } from "./stores.ts";

/** The SHA-256 of "abc" begins so. */
const KEY = "peers/ba7816bf8f01cfea/guards";
const peers = Array.from({ length: 40 }, (_, index) => madeUpPeer(String(index).padStart(40, "0")));
const none = new Set<string>();
let store;
let now;
beforeEach(() => {
  [store, now] = [memoryStore(), Date.now()];
});

const visit = (name = "abc") => new PeerGuards(guardStorage(store, name), () => now, new PeerCosts());
const without = (...gone) => peers.filter((peer) => !gone.includes(peer));

/** The peers that one page load dials in three calls, if each dial fails with `code`. */
async function dialledWhenAllFail(code) {
  const dialled = new Set();
  const never = new AbortController().signal;
  const dial = async (peer) => {
    dialled.add(peer);
    throw new TorError(code, "It failed.");
  };
  const connector = new PeerGuardConnector({
    guards: visit(),
    costs: new PeerCosts(),
    clock: () => now,
    signal: never,
    dial,
  });
  for (let count = 0; count < 3; count++)
    await expect(connector.open(peers, [], never)).rejects.toMatchObject({ code });
  return [...dialled];
}

test("opens a record of version 1, and keeps its order", async () => {
  store.records.set(KEY, new Uint8Array(readFileSync(new URL("testing/guards.v1.json", import.meta.url))));
  expect(await visit().next(peers, none)).toBe(peers[7]);
  expect(await visit().next(peers, new Set([peers[7].fingerprint]))).toBe(peers[3]);
});

test("tabs that start together draw one guard, and another peer network gets a record of its own", async () => {
  const drawn = await Promise.all(Array.from({ length: 8 }, () => visit().next(peers, none)));
  expect(new Set(drawn).size).toBe(1);
  expect(await visit("other").all()).toEqual([]);
});

test("a guard that was off the list, or failed a while ago, is first again", async () => {
  const guards = visit();
  const first = await guards.next(peers, none);
  expect(await guards.next([], none)).toBeUndefined();
  const second = await guards.next(without(first), none);
  expect(await guards.next(peers, none)).toBe(first);
  guards.resting.add(first.fingerprint);
  expect(await guards.next(peers, none)).toBe(second);
  now += 10 * MINUTE;
  expect(await guards.next(peers, none)).toBe(first);
});

test.each(["peer-unreachable", "ice-failed"])("%s leads to five peers in six hours, over reloads", async (code) => {
  const first = await dialledWhenAllFail(code);
  expect(first).toHaveLength(5);
  now += 5 * HOUR;
  expect(await dialledWhenAllFail(code)).toEqual(first);
  now += HOUR;
  expect(await dialledWhenAllFail(code)).toHaveLength(10);
});

test.each(["bridge-unreachable", "bridge-busy", "peer-list-invalid", "webrtc-unavailable"])(
  "%s burns no guard",
  async (code) => {
    expect(await dialledWhenAllFail(code)).toHaveLength(1);
  },
);

test("guards that leave are replaced without limit, and 16 are kept", async () => {
  const gone = [];
  while (gone.length < 30) gone.push(await visit().next(without(...gone), none));
  expect(await visit().all()).toEqual(gone.slice(-16).map(({ fingerprint }) => fingerprint));
});

test.each([
  ["damaged record is replaced", '{"version":1,"guards":[null,{"fingerprint":3}]}', false],
  ["later release's record is left as it is", '{"version":2}', true],
])("a %s, and the guard is kept all the same", async (_, text, isLeft) => {
  store.records.set(KEY, utf8(text));
  const guards = visit();
  for (let count = 0; count < 5; count++) await guards.next(peers, none);
  expect(await guards.all()).toHaveLength(1);
  expect(new TextDecoder().decode(store.records.get(KEY)) === text).toBe(isLeft);
});
