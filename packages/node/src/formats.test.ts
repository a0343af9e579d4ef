/** A data directory of format 1. The names of its files are part of the format. */

import { cp, mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DirectoryCache, Storage } from "@tearless/directory";
import { parseNetwork } from "@tearless/netdoc";
import { loadIdentity } from "@tearless/onion";
import { describe, expect, onTestFinished, test } from "vitest";
import { PREFIX, records, torrc } from "../../client/src/testing/version-1.ts";
import { openDataDirectory } from "./storage/data-directory.ts";
import { openSharedDirectory } from "./storage/shared-directory.ts";

const network = parseNetwork(torrc);
const CLIENT = "client/src/testing/version-1";
const SMALL = ["guards", "build-times", "vanguards"];
const DELETED = "onion-keys.cba06b5736faf67e54b07b561eae94395e774c517a7d910a54369e1263ccfbd4";
/** Each file, and the fixture that it holds. The services are named "blog" and "old". */
const FILES = {
  ...Object.fromEntries(SMALL.map((name) => [`${PREFIX}.${name}`, `${CLIENT}/${name}`])),
  [`${PREFIX}.directory`]: `${CLIENT}/with-checksum/directory`,
  [`${PREFIX}.directory-head`]: `${CLIENT}/with-checksum/directory-head`,
  "onion-keys.def53e95f1fc7a2aa7dbc4685f282f1e3e4ea3b364b07622e58edb15d239b252": "onion/src/host/testing/key.v1.json",
  [DELETED]: "onion/src/host/testing/deleted-key.v1",
};

describe.each([
  ["the library", openDataDirectory],
  ["a command", openSharedDirectory],
])("opened by %s", (_, openDirectory) => {
  async function open() {
    const path = await mkdtemp(join(tmpdir(), "tearless-"));
    onTestFinished(() => rm(path, { recursive: true }));
    for (const [name, from] of Object.entries(FILES))
      await cp(new URL(`../../${from}`, import.meta.url), join(path, name));
    const { store, close } = await openDirectory(path);
    onTestFinished(close);
    return { path, store, storage: new Storage(store, network) };
  }

  test("it gives every relay of a directory whose head has a checksum, and the client's other records", async () => {
    const { storage } = await open();
    const directory = await new DirectoryCache(storage, network).load();
    const relays = directory.consensus.relays.map((status) => directory.describe(status));
    expect(relays.map((each) => `${each.nickname} ${each.family.size} ${each.ipv4Policy.allows(443)}`).sort()).toEqual([
      "relay0 2 false",
      "relay1 2 false",
      "relay2 0 false",
      "relay3 0 false",
      "relay4 0 true",
      "relay5 0 true",
    ]);
    for (const name of SMALL) expect([...(await storage.get(name))]).toEqual([...records[`${PREFIX}/${name}`]]);
  });

  test("it gives a service its address, and a new key in place of a deleted one", async () => {
    const { path, store } = await open();
    const [kept, renewed] = [await loadIdentity({ store, name: "blog" }), await loadIdentity({ store, name: "old" })];
    kept.release();
    renewed.release();
    expect(kept.address).toBe("y7qgkqsfhk6ywe5gc643fr2u6oo3g6ojvhbtzb5o7w2gbi7nqua6xlad.onion");
    expect(JSON.parse(await readFile(join(path, DELETED), "utf8"))).toHaveProperty("secretKey");
  });
});
