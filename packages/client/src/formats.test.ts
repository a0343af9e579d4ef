import { formatEndpoint, MINUTE, TorError } from "@tearless/base";
import { DirectoryCache, decodeBundle, NetworkStorage } from "@tearless/directory";
import { parseNetwork, publicNetwork } from "@tearless/netdoc";
import { expect, onTestFinished, test } from "vitest";
import { memoryStore } from "../../base/src/testing/memory-store.ts";
import { BuildTimeout } from "../../circuits/src/pool/build-timeout.ts";
import { verifyBundle } from "../../directory/src/bundle.ts";
import { Vanguards } from "../../onion/src/network/vanguards.ts";
import { Client } from "./client.ts";
import { GUARD, PREFIX, records, torrc, VALID_AFTER } from "./testing/version-1.ts";

const network = parseNetwork(torrc);
const json = (bytes) => JSON.parse(new TextDecoder().decode(bytes));

function filled() {
  const store = memoryStore();
  for (const [key, value] of Object.entries(records)) store.records.set(key, value);
  return store;
}

test("a version 1 directory opens whole, and its head shows another tab that it is better", async () => {
  const bundle = decodeBundle(records[`${PREFIX}/directory`]);
  const poorer = await verifyBundle({ ...bundle, microdescriptors: [] }, network, VALID_AFTER);
  const directory = await new DirectoryCache(new NetworkStorage(filled(), network), network).load(poorer);
  const relays = directory.consensus.relays.map((status) => directory.describe(status));
  expect(relays.map((each) => `${each.nickname} ${each.family.size} ${each.ipv4Policy.allows(443)}`).sort()).toEqual([
    "relay0 2 false",
    "relay1 2 false",
    "relay2 0 false",
    "relay3 0 false",
    "relay4 0 true",
    "relay5 0 true",
  ]);
});

test("a client starts from version 1 records, dials its first guard, and loses no field of the sample", async () => {
  const [store, dialled, sources] = [filled(), [], []];
  const dial = async (endpoint) => {
    dialled.push(formatEndpoint(endpoint));
    throw new TorError("bridge-unreachable", "There is no network.");
  };
  const platform = { clock: () => VALID_AFTER + MINUTE, transports: [{ dial }], store };
  const client = new Client(
    { network: torrc },
    platform,
    (name, { source }) => name === "directory" && sources.push(source),
  );
  onTestFinished(() => client.close());
  await expect(client.ready()).rejects.toMatchObject({ code: "bridge-unreachable" });
  expect([sources, [...new Set(dialled)]]).toEqual([["storage"], [GUARD]]);
  expect(json(store.records.get(`${PREFIX}/guards`))).toMatchObject(json(records[`${PREFIX}/guards`]));
});

test("all of a version 1 record's hundred build times count", async () => {
  const timeout = new BuildTimeout(new NetworkStorage(filled(), network));
  await timeout.load();
  const learned = timeout.limits((name, fallback) => (name === "cbtmincircs" ? 100 : fallback)).timeout;
  expect(learned).toBeGreaterThan(300);
  expect(learned).toBeLessThan(700);
});

test("a version 1 record's vanguards are used, and it stays as it is", async () => {
  const [store, key] = [filled(), `${PREFIX}/vanguards`];
  const directory = await verifyBundle(decodeBundle(records[`${PREFIX}/directory`]), network, VALID_AFTER);
  const layer2 = await new Vanguards(new NetworkStorage(store, network), () => VALID_AFTER + MINUTE).layer2(directory);
  expect(layer2.map((fingerprint) => fingerprint.slice(0, 4))).toEqual(["9E06", "489A", "F71C", "0EB7"]);
  expect(store.records.get(key)).toEqual(records[key]);
});

test("the public network's keys do not depend on its authorities", async () => {
  const store = memoryStore();
  await new NetworkStorage(store, { ...publicNetwork(), authorities: [] }).putJson("guards", {});
  expect([...store.records.keys()]).toEqual(["public/guards"]);
});
