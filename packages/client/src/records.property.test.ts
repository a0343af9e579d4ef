import { GuardManager } from "@tearless/circuits";
import { toByteString, utf8 } from "@tearless/crypto";
import { DirectoryCache, decodeBundle, NetworkStorage } from "@tearless/directory";
import { parseNetwork } from "@tearless/netdoc";
import fc from "fast-check";
import { expect, test } from "vitest";
import { memoryStore } from "../../base/src/testing/memory-store.ts";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import { isFromLaterRelease } from "../../circuits/src/first-hop/guard-sample.ts";
import { BuildTimeout } from "../../circuits/src/pool/build-timeout.ts";
import { verifyBundle } from "../../directory/src/bundle.ts";
import { Vanguards } from "../../onion/src/network/vanguards.ts";
import { PREFIX, records, torrc, VALID_AFTER } from "./testing/version-1.ts";

const LIMIT = 16 * 1024;
const network = parseNetwork(torrc);
const directory = await verifyBundle(decodeBundle(records[`${PREFIX}/directory`]), network, VALID_AFTER);
const clock = () => VALID_AFTER;

/** Puts any value in the place of one of a record's, and leaves it JSON. */
const replacer = fc
  .tuple(fc.oneof(fc.nat(6), fc.nat(40)), fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constant({ toString: 0 })))
  .map(([place, other]) => (bytes) => {
    let count = 0;
    return utf8(JSON.stringify(JSON.parse(toByteString(bytes)), (_, value) => (count++ === place ? other : value)));
  });
const damage = fc.oneof(mutator, replacer);

/** No damage to the record may make `use` fail, even with a `TorError`. */
async function withDamaged(name, change, use) {
  const store = memoryStore();
  for (const [key, value] of Object.entries(records))
    store.records.set(key, key === `${PREFIX}/${name}` ? change(value) : value);
  const { value, code } = await outcomeOf(LIMIT, () => use(new NetworkStorage(store, Promise.resolve(PREFIX))));
  expect(code).toBeUndefined();
  return value;
}

test("a damaged sample gives a listed guard, and the same one on the next visit", async () => {
  const need = { directory, purpose: "traffic", rules: [], plan: (status) => status };
  const visit = async (storage) =>
    (await new GuardManager({ storage, clock }).use(need, async (status) => ({ status }))).status;
  const property = fc.asyncProperty(damage, (change) =>
    withDamaged("guards", change, async (storage) => {
      const guard = await visit(storage);
      expect(guard.flags).toContain("Guard");
      const isLater = isFromLaterRelease(await storage.getJson("guards"));
      if (!isLater) expect(await visit(storage)).toBe(guard);
    }),
  );
  await fc.assert(property, runs(300));
});

test("damaged vanguards give four, all listed unless a newer consensus may list them", async () => {
  const property = fc.asyncProperty(damage, async (change) => {
    await withDamaged("vanguards", change, async (storage) => {
      const { checked } = (await storage.getJson("vanguards")) ?? {};
      const layer2 = await new Vanguards(storage, clock).layer2(directory);
      const isNewer = typeof checked === "number" && checked > VALID_AFTER;
      expect(layer2.filter((fingerprint) => isNewer || directory.status(fingerprint))).toHaveLength(4);
    });
  });
  await fc.assert(property, runs(300));
});

test("damaged build times give limits that a timer can take", async () => {
  const property = fc.asyncProperty(damage, async (change) => {
    const { timeout = 10, abandon } = await withDamaged("build-times", change, async (storage) => {
      const times = new BuildTimeout(storage);
      await times.load();
      return times.limits((name, fallback) => (name === "cbtmincircs" ? 1 : fallback));
    });
    expect([timeout >= 10 && timeout < 2 ** 31, abandon >= 60_000 && abandon < 2 ** 32]).toEqual([true, true]);
  });
  await fc.assert(property, runs(300));
});

test.each([
  ["directory", mutator],
  ["directory-head", damage],
])("a damaged %s gives no relay other keys or policies", async (name, changes) => {
  const property = fc.asyncProperty(changes, async (change) => {
    const loaded = await withDamaged(name, change, (storage) => new DirectoryCache(storage, network).load());
    if (name === "directory-head") expect(loaded.missingDigests()).toEqual([]);
    for (const status of loaded?.consensus.relays.filter((each) => loaded.isDescribed(each)) ?? []) {
      expect(loaded.describe(status)).toEqual(directory.describe(directory.status(status.fingerprint)));
    }
  });
  await fc.assert(property, runs(80));
});
