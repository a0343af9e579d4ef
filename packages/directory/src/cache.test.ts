import { createHash } from "node:crypto";
import { toByteString } from "@tearless/crypto";
import { expect, test } from "vitest";
import { memoryStore } from "../../base/src/testing/memory-store.ts";
import { DirectoryCache } from "./cache.ts";
import { Directory } from "./directory.ts";
import { NetworkStorage } from "./storage.ts";
import { bytesOf, makeDirectory, makeRelay, network } from "./testing/directories.ts";

const relays = Array.from({ length: 20 }, (_, index) => makeRelay(index));
const usable = (directory) => directory.consensus.relays.filter((status) => directory.describe(status)).length;

async function stored({ alter = false, forgeChecksum = false } = {}) {
  const storage = new NetworkStorage(memoryStore(), network);
  const cache = new DirectoryCache(storage, network);
  await cache.save(await makeDirectory(relays));
  const text = toByteString(await storage.get("directory"));
  const bytes = bytesOf(alter ? text.replace(relays[3].ntorKey, relays[4].ntorKey) : text);
  await storage.put("directory", bytes);
  const sha256 = createHash("sha256").update(bytes).digest("hex");
  if (forgeChecksum) await storage.putJson("directory-head", { ...(await storage.getJson("directory-head")), sha256 });
  return cache.load();
}

test("a stored directory comes back whole", async () => expect(usable(await stored())).toBe(20));

test("a damaged microdescriptor makes the record count as absent", async () => {
  expect(await stored({ alter: true })).toBeUndefined();
});

test("a swapped onion key is never used, even under a matching checksum or a later consensus", async () => {
  const directory = await stored({ alter: true, forgeChecksum: true });
  expect(directory.describe(directory.status(relays[3].fingerprint))).toBeUndefined();
  expect([usable(directory), usable(new Directory(directory.consensus, directory))]).toEqual([19, 19]);
});
