import { concat, MINUTE, memoryPipe } from "@tearless/base";
import { fromHex, randomBytes, toBase64, toHex } from "@tearless/crypto";
import { postDocument, requestDocument } from "@tearless/directory";
import { OnionIdentity, writeOnionDescriptor } from "@tearless/netdoc/onion";
import { peerOf } from "@tearless/peer/signalling";
import { OnionCommand } from "@tearless/protocol/onion";
import { newOnionStats } from "@tearless/relay";
import { expect, onTestFinished, test } from "vitest";
import { startRedis } from "../../../e2e/src/redis.ts";
import { INDEX_PATH, RECORD_LENGTH, TICKET_LENGTH } from "../../../packages/peer/src/files/index-record.ts";
import { circuitOver, circuitThrough, never } from "../../../packages/peer/src/testing/circuits.ts";
import { rigKeys, startRig } from "../../../packages/peer/src/testing/rig.ts";
import { eventually } from "../testing/rig.ts";
import { openRedisState } from "./redis-state.ts";
import { openPeerRouter } from "./router.ts";
import { openDescriptors, openFileIndex } from "./router-records.ts";

const period = { number: 20_000, length: 1440, sharedRandomSince: 0 };
const identity = await (await OnionIdentity.fromSeed(randomBytes(32))).blind(period);
const descriptor = (revisionCounter: bigint) =>
  writeOnionDescriptor({ identity, revisionCounter, now: Date.now(), introductionPoints: [] });
const PUBLISH = "/tor/hs/3/publish";
const FETCH = `/tor/hs/3/${toBase64(identity.blindedKey)}`;
const INDEX = INDEX_PATH + toHex(randomBytes(32));
const [ticket, record] = [randomBytes(TICKET_LENGTH), randomBytes(RECORD_LENGTH)];

const post = async (circuit, path, bytes) => (await postDocument(circuit, path, bytes.slice(), never)).status;
const get = (circuit, path) => requestDocument(circuit, { path, limit: 50_000, plain: true }, never);
const wait = (circuit) =>
  circuit.request(OnionCommand.establishRendezvous, randomBytes(20), OnionCommand.rendezvousEstablished, never);

function connect(router, keys = undefined) {
  const [near, far] = memoryPipe();
  router.accept(far);
  return circuitOver(near, [router.peer], keys);
}

test("holds descriptors and the index, and is a point, only behind a listed peer", async () => {
  const rig = await startRig({ relays: 1 });
  onTestFinished(rig.close);
  const path = [rig.relays[0].peer, rig.router.peer];
  const circuit = await circuitThrough(rig, path);
  const bytes = await descriptor(1n);
  expect([await post(circuit, PUBLISH, bytes), await post(circuit, INDEX, concat(ticket, record))]).toEqual([200, 200]);
  expect([await get(circuit, FETCH), await get(circuit, INDEX)]).toEqual([bytes, record]);
  await wait(await circuitThrough(rig, path));
  expect(rig.router.stats().onion).toMatchObject({ descriptors: 1, waitingRendezvous: 1 });

  for (const keys of [undefined, await rigKeys(9)]) {
    const direct = await connect(rig.router, keys);
    expect([await post(direct, PUBLISH, await descriptor(2n)), await post(direct, INDEX, ticket)]).toEqual([503, 503]);
    for (const url of [FETCH, INDEX]) await expect(get(direct, url)).rejects.toThrow("503");
  }
});

test("never extends, even over a link that it has", async () => {
  const rig = await startRig({ relays: 2 });
  onTestFinished(rig.close);
  const [first, second] = rig.relays.map(({ peer }) => peer);
  await circuitThrough(rig, [second, rig.router.peer]);
  await expect(circuitThrough(rig, [first, rig.router.peer, second])).rejects.toMatchObject({
    code: "circuit-destroyed",
  });
  expect([rig.router.stats().violations, rig.relays[1].stats().circuits]).toEqual([1, 1]);
});

test("bridges on one Redis are one router, and stay so when it restarts empty", async () => {
  const keys = await rigKeys(0);
  const redis = await startRedis();
  onTestFinished(redis.stop);
  async function open() {
    const state = await openRedisState({ url: redis.url, clock: Date.now, onDown() {} });
    onTestFinished(state.close);
    const listed = (fingerprint) => (fingerprint === keys.fingerprint ? peerOf(keys) : undefined);
    const parts = { network: { testing: true }, state, clock: Date.now, queuedBytes: 1e7, listed, warn: expect.fail };
    const router = await openPeerRouter(parts);
    onTestFinished(router.close);
    const circuit = await connect(router, keys);
    return { router, state, circuit, held: async () => [await get(circuit, FETCH), await get(circuit, INDEX)] };
  }
  const [one, two] = await Promise.all([open(), open()]);
  const [older, newer, newest] = await Promise.all([1n, 2n ** 60n, 2n ** 61n].map(descriptor));
  expect([await post(one.circuit, PUBLISH, newer), await post(two.circuit, INDEX, concat(ticket, record))]).toEqual([
    200, 200,
  ]);
  for (const { held } of [one, two]) await eventually(held).toEqual([newer, record]);
  expect(await post(two.circuit, PUBLISH, older)).toBe(400);

  await redis.stop();
  await eventually(() => [one.state.isUp, two.state.isUp]).toEqual([false, false]);
  expect([await post(one.circuit, PUBLISH, newest), await post(one.circuit, INDEX, ticket)]).toEqual([503, 503]);
  expect(await one.held()).toEqual([newer, record]);
  await redis.start();
  await eventually(() => [one.state.isUp, two.state.isUp]).toEqual([true, true]);
  const late = await open();
  expect([two.router.peer, late.router.peer]).toEqual([one.router.peer, one.router.peer]);
  expect(await late.held()).toEqual([newer, record]);
  expect(await post(one.circuit, INDEX, ticket)).toBe(200);
  await eventually(late.held).toEqual([newer, undefined]);
  await expect(wait(await connect(two.router, keys))).rejects.toMatchObject({ reason: "PROTOCOL" });
});

const [A, B, C] = ["a", "b", "c"].map((digit) => digit.repeat(64));

function shared(entries, expires = Date.now() + MINUTE) {
  const all = entries.map(([key, hex]) => [key, { value: fromHex(hex), expires }]);
  return { isShared: true, isUp: true, records: async () => ({ entries: () => all, onChange() {}, async put() {} }) };
}

test("reads shared records of version 1, and passes over later ones", async () => {
  const stored = shared([
    [A, "010000000000000007abcd"],
    [B, "020000000000000007abcd"],
  ]);
  const descriptors = await openDescriptors(stored, Date.now, newOnionStats());
  expect([descriptors.get(A), descriptors.get(B)]).toEqual([fromHex("abcd"), undefined]);
  const entries = [
    [`${A}/${A}`, `01${toHex(record)}`],
    [`${A}/${B}`, "01"],
    [`${A}/${C}`, `02${toHex(record)}`],
  ];
  expect(await (await openFileIndex(shared(entries), Date.now)).get(A)).toEqual([record]);
});

test("passes over shared records with another length or another kind of name", async () => {
  const entries = [
    [`${A}/${A}`, `01${toHex(record)}00`],
    [`${A}/${B}`, "01abcd"],
    [`${A}/${C}${C}`, `01${toHex(record)}`],
  ];
  expect(await (await openFileIndex(shared(entries), Date.now)).get(A)).toEqual([]);
  const stats = newOnionStats();
  await openDescriptors(shared([[A + A, "010000000000000007abcd"]]), Date.now, stats);
  expect(stats.descriptors).toBe(0);
});

test("keeps a shared record no longer than one of its own", async () => {
  let now = 0;
  const index = await openFileIndex(shared([[`${A}/${A}`, `01${toHex(record)}`]], 9e15), () => now);
  const descriptors = await openDescriptors(shared([[A, "010000000000000007abcd"]], 9e15), () => now, newOnionStats());
  const held = async (minutes) => {
    now = minutes * MINUTE;
    return [(await index.get(A)).length, !!descriptors.get(A)];
  };
  expect([await held(4), await held(5), await held(720)]).toEqual([
    [1, true],
    [0, true],
    [0, false],
  ]);
});
