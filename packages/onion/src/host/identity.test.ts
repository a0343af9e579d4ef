import { readFileSync } from "node:fs";
import { SECOND, type Store } from "@tearless/base";
import { toByteString, utf8 } from "@tearless/crypto";
import { formatSecretKeyFile } from "@tearless/netdoc/onion";
import { expect, it } from "vitest";
import { memoryStore } from "../../../base/src/testing/memory-store.ts";
import { deleteIdentity, loadIdentity } from "./identity.ts";
import { pass, useFakeTime } from "./testing/fake-time.ts";

const FIXTURE = readFileSync(new URL("testing/key.v1.json", import.meta.url), "utf8");
/** Where the name "blog" is kept. */
const PLACE = "onion-keys/def53e95f1fc7a2aa7dbc4685f282f1e3e4ea3b364b07622e58edb15d239b252";

async function addressOf(store: Store | undefined, name?: string, key?: Uint8Array): Promise<string> {
  const identity = await loadIdentity({ store, name, key });
  identity.release();
  return identity.address;
}

it("gives a name the same address each time, and no name a new one that is not stored", async () => {
  const store = memoryStore();
  expect(await addressOf(store)).not.toBe(await addressOf(store));
  expect(store.records.size).toBe(0);
  expect(await addressOf(store, "blog")).toBe(await addressOf(store, "blog"));
  expect(await addressOf(store, "blog")).not.toBe(await addressOf(store, "Blog"));
});

it("opens a record of version 1, whose key C tor made", async () => {
  const store = memoryStore();
  store.records.set(PLACE, utf8(FIXTURE));
  expect(await addressOf(store, "blog")).toBe("y7qgkqsfhk6ywe5gc643fr2u6oo3g6ojvhbtzb5o7w2gbi7nqua6xlad.onion");
});

it.each([
  ["keys-damaged", ""],
  ["keys-damaged", "null"],
  ["keys-damaged", FIXTURE.slice(0, 80)],
  ["keys-damaged", FIXTURE.replace(/("secretKey": ")..../, "$1AAAA")],
  ["keys-damaged", FIXTURE.replace('"version": 1', '"version": 0')],
  ["keys-too-new", FIXTURE.replace('"version": 1', '"version": 2')],
])("fails with %s for record %#, and leaves it as it is until it is deleted", async (code, record) => {
  const store = memoryStore();
  store.records.set(PLACE, utf8(record));
  const key = formatSecretKeyFile(await loadIdentity({ store }));
  await expect(addressOf(store, "blog")).rejects.toMatchObject({ code });
  await expect(addressOf(store, "blog", key)).rejects.toMatchObject({ code });
  expect(store.records.get(PLACE)).toEqual(utf8(record));
  await deleteIdentity({ store, name: "blog" });
  expect(await addressOf(store, "blog")).toMatch(/\.onion$/);
});

it.each(["get", "put", "lock"])("fails when the store's %s does", async (call) => {
  const store = memoryStore();
  const failing = { ...store, [call]: () => Promise.reject(new Error("Denied")) };
  await expect(addressOf(failing, "blog")).rejects.toMatchObject({ code: "storage-failed" });
  expect(store.records.size).toBe(0);
  expect(await addressOf(store, "blog")).toMatch(/\.onion$/);
});

it("fails when the store hangs, or there is none", async () => {
  useFakeTime();
  const loading = addressOf({ ...memoryStore(), get: () => new Promise(() => {}) }, "blog").catch(
    (error) => error.code,
  );
  await pass(10 * SECOND);
  expect(await loading).toBe("storage-failed");
  await expect(addressOf(undefined, "blog")).rejects.toMatchObject({ code: "storage-unavailable" });
});

it("refuses a name that is being hosted, but waits for a page that is just going away", async () => {
  useFakeTime();
  const store = memoryStore();
  const first = await loadIdentity({ store, name: "blog" });
  const refused = [addressOf(store, "blog"), deleteIdentity({ store, name: "blog" })].map((call) =>
    call.catch((error) => error.code),
  );
  await pass(5 * SECOND);
  expect(await Promise.all(refused)).toEqual(["onion-name-busy", "onion-name-busy"]);
  const reloaded = addressOf(store, "blog");
  await pass(2 * SECOND);
  first.release();
  expect(await reloaded).toBe(first.address);
});

it("imports a key under a free name, or its own, and never over another", async () => {
  const store = memoryStore();
  const original = await loadIdentity({ store });
  const key = formatSecretKeyFile(original);
  const other = await addressOf(store, "blog");
  await expect(addressOf(store, "blog", key)).rejects.toMatchObject({ code: "onion-key-conflict" });
  expect(await addressOf(store, "blog")).toBe(other);
  await deleteIdentity({ store, name: "blog" });
  expect(toByteString(store.records.get(PLACE) ?? key)).toBe('{"version":1,"deleted":true}');
  for (const given of [key, key, undefined]) expect(await addressOf(store, "blog", given)).toBe(original.address);
});

it("refuses an empty name, and bytes that are no key file", async () => {
  await expect(addressOf(memoryStore(), "")).rejects.toMatchObject({ code: "bad-argument" });
  await expect(addressOf(memoryStore(), "blog", new Uint8Array(96))).rejects.toMatchObject({ code: "bad-argument" });
});
