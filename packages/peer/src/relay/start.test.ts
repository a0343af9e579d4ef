import { readFile } from "node:fs/promises";
import { utf8 } from "@tearless/crypto";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { memoryStore } from "../../../base/src/testing/memory-store.ts";
import { openIdentity } from "../../../relay/src/keys/identity.ts";
import { circuitThrough, never } from "../testing/circuits.ts";
import { startRig } from "../testing/rig.ts";
import { holdKeys } from "./identity.ts";
import { checkRelayLimits } from "./limits.ts";
import { startPeerRelay } from "./start.ts";

const IDENTITY = "peer-relay/0/identity-keys";
afterEach(() => void vi.useRealTimers());

async function hold(store) {
  const { keyring, release } = await holdKeys(store, Date.now, never);
  onTestFinished(release);
  return { ...keyring.current, release };
}

test.each([
  { bandwidth: 0 },
  { bandwidth: "4" },
  { bandwidth: Infinity },
  { circuits: 0 },
  { circuits: 1.5 },
  { circuits: null },
])("refuses the limit %o", (limits) =>
  expect(() => checkRelayLimits(limits)).toThrow(expect.objectContaining({ code: "bad-argument" })),
);

test("a relay that stops leaves the list and closes its circuits, and comes back under its fingerprint", async () => {
  const rig = await startRig({ relays: 0 });
  onTestFinished(rig.close);
  const platform = rig.platform({ store: memoryStore() });
  const relay = await startPeerRelay(rig, platform, never);
  const circuit = await circuitThrough(rig, [rig.bridge.signalling.registry.peer(relay.fingerprint)]);
  expect(await relay.stats()).toMatchObject({ isListed: true, links: 1, circuits: 1, bytesRelayed: 0 });
  await Promise.all([relay.stop(), relay.stop(), circuit.closed]);
  expect(await relay.stats()).toMatchObject({ isListed: false, links: 0, circuits: 0 });
  await vi.waitFor(() => expect(rig.bridge.signalling.registry.peers()).toEqual([]), 20_000);

  const wrongKey = { network: rig.network, listKey: "0".repeat(64) };
  await expect(startPeerRelay(wrongKey, platform, never)).rejects.toMatchObject({ code: "peer-list-invalid" });
  const stopping = new AbortController();
  const again = await startPeerRelay(rig, platform, stopping.signal);
  stopping.abort();
  expect([again.fingerprint, (await again.stats()).isListed]).toEqual([relay.fingerprint, false]);
});

test("relays that start together take a slot each, and one that restarts has its own again", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const store = memoryStore();
  async function afterPatience(starting) {
    await vi.advanceTimersByTimeAsync(2000);
    return starting;
  }
  const held = await afterPatience(Promise.all([hold(store), hold(store), hold(store)]));
  expect(new Set(held.map(({ fingerprint }) => fingerprint)).size).toBe(3);
  const slots = [...store.records.keys()].filter((key) => key.endsWith("identity-keys"));
  expect(slots.sort()).toEqual([0, 1, 2].map((slot) => `peer-relay/${slot}/identity-keys`));
  await held[1].release();
  expect((await afterPatience(hold(store))).fingerprint).toBe(held[1].fingerprint);
});

test("opens stored keys of version 1", async () => {
  const store = memoryStore();
  for (const name of ["identity-keys", "medium-term-keys"]) {
    const file = new URL(`../../../relay/src/keys/testing/${name}.v1.json`, import.meta.url);
    await store.put(`peer-relay/0/${name}`, new Uint8Array(await readFile(file)));
  }
  const { ed25519 } = await openIdentity({ ...store, get: () => store.get(IDENTITY) });
  expect((await hold(store)).ed25519Identity).toEqual(ed25519.publicKey);
});

test("a damaged identity fails one start and is set aside, and the new one is kept", async () => {
  const store = memoryStore();
  await store.put(IDENTITY, utf8("{"));
  await expect(hold(store)).rejects.toMatchObject({ code: "keys-damaged" });
  expect(await store.get("peer-relay/0/damaged-identity-keys")).toEqual(utf8("{"));
  const first = await hold(store);
  await first.release();
  expect((await hold(store)).fingerprint).toBe(first.fingerprint);
});

test("runs unstored where the format is later, or the store fails", async () => {
  const store = memoryStore();
  const later = utf8('{"version":2}');
  await store.put(IDENTITY, later);
  await hold(store);
  await hold({ ...store, get: () => Promise.reject(new Error("Blocked")) });
  await hold({ ...store, lock: () => Promise.reject(new Error("Blocked")) });
  expect([...store.records]).toEqual([[IDENTITY, later]]);
});
