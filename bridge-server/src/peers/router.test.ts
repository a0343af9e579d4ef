import { concat, memoryPipe } from "@tearless/base";
import { randomBytes, toBase64, toHex } from "@tearless/crypto";
import { OnionIdentity, writeOnionDescriptor } from "@tearless/netdoc/onion";
import { peerOf } from "@tearless/peer/signalling";
import { postDocument, requestDocument } from "@tearless/protocol/directory";
import { OnionCommand } from "@tearless/protocol/onion";
import { expect, onTestFinished, test } from "vitest";
import { INDEX_PATH, RECORD_LENGTH, TICKET_LENGTH } from "../../../packages/peer/src/files/index-record.ts";
import { circuitOver, circuitThrough, never } from "../../../packages/peer/src/testing/circuits.ts";
import { rigKeys, startRig } from "../../../packages/peer/src/testing/rig.ts";
import { openPeerRouter } from "./router.ts";
import { memoryState } from "./state.ts";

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

/** Each call gives one more bridge's view of the same state. */
function sharedState() {
  const base = { ...memoryState(), isShared: true };
  const tables = new Map();
  const listeners = [];
  const view = () => ({
    ...base,
    async records(name, bytes) {
      if (!tables.has(name)) tables.set(name, await base.records(name, bytes));
      const [table, self] = [tables.get(name), {}];
      return {
        ...table,
        onChange: (listener) => listeners.push({ name, self, listener }),
        async put(key, value) {
          await table.put(key, value);
          for (const each of listeners) if (each.name === name && each.self !== self) each.listener(key, value);
        },
      };
    },
  });
  return { view, tables };
}

test("bridges that share their state are one router", async () => {
  const keys = await rigKeys(0);
  const { view, tables } = sharedState();
  async function open() {
    const state = view();
    const listed = (fingerprint) => (fingerprint === keys.fingerprint ? peerOf(keys) : undefined);
    const router = await openPeerRouter({
      network: { testing: true },
      state,
      clock: Date.now,
      queuedBytes: 1e7,
      listed,
      warn: expect.fail,
    });
    onTestFinished(router.close);
    return { router, state, circuit: await connect(router, keys) };
  }
  const [one, two] = [await open(), await open()];
  expect(two.router.peer).toEqual(one.router.peer);
  const [older, newer] = [await descriptor(1n), await descriptor(2n ** 60n)];
  expect([await post(one.circuit, PUBLISH, newer), await post(two.circuit, PUBLISH, older)]).toEqual([200, 400]);
  expect(await post(two.circuit, INDEX, concat(ticket, record))).toBe(200);
  const late = await open();
  for (const { circuit } of [one, two, late]) {
    expect([await get(circuit, FETCH), await get(circuit, INDEX)]).toEqual([newer, record]);
  }
  const stored = [...tables.values()].map((table) => [...table.entries()][0][1].value);
  expect(stored).toEqual([concat(Uint8Array.of(1, 16, 0, 0, 0, 0, 0, 0, 0), newer), concat(Uint8Array.of(1), record)]);

  one.state.isUp = false;
  expect([
    await post(one.circuit, PUBLISH, await descriptor(2n ** 61n)),
    await post(one.circuit, INDEX, ticket),
  ]).toEqual([503, 503]);
  expect([await get(one.circuit, FETCH), await get(one.circuit, INDEX)]).toEqual([newer, record]);
  one.state.isUp = true;
  expect([await post(one.circuit, INDEX, ticket), await get(late.circuit, INDEX)]).toEqual([200, undefined]);
  await expect(wait(await connect(two.router, keys))).rejects.toMatchObject({ reason: "PROTOCOL" });
});
