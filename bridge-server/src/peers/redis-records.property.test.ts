import { concat, DAY, HOUR } from "@tearless/base";
import { toHex, utf8 } from "@tearless/crypto";
import { FILE_INDEX_LIMITS, RECORD_LENGTH } from "@tearless/peer/files";
import { newOnionStats } from "@tearless/relay";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../packages/base/src/testing/properties.ts";
import { anyPeer, bytesOf } from "../../../packages/peer/src/testing/arbitraries.ts";
import { PeerTable, TAG_LENGTH } from "./peer-table.ts";
import { RedisRecords } from "./redis-records.ts";
import { openDescriptors, openFileIndex } from "./router-records.ts";

const LIMIT = 4096;
const NOW = Date.UTC(2030, 0);
const [KEY, SLOT] = ["ab".repeat(32), "cd".repeat(32)];

/** One bridge's table. `announced` has what Redis would tell the other bridges, and `hear` takes such a message. */
async function bridge() {
  const self = { now: NOW, announced: [], clock: () => self.now };
  const link = {
    isUp: true,
    subscribe: async (_, listener) => Object.assign(self, { hear: listener }),
    async command(name, _script, _count, key, stored, lifetime) {
      if (name !== "EVAL") return ["0", []];
      // What Redis needs of the two numbers.
      expect(`${Buffer.from(stored.subarray(0, 32))} ${lifetime}`).toMatch(/^\d{32} [1-9]\d{0,15}$/);
      return self.announced.push(concat(utf8(`${key}\0`), stored));
    },
  };
  const records = new RedisRecords(link, "t:", 1_000_000, self.clock);
  await records.open();
  return Object.assign(self, { records, state: { isShared: true, isUp: true, records: async () => records } });
}

async function hear(receiver, message) {
  expect((await outcomeOf(LIMIT, () => receiver.hear(message))).code).toBeUndefined();
}

test("a record reaches another bridge as it was put, and a damaged one can be put back or is passed over", async () => {
  const record = fc.record({ value: bytesOf(0, 20), expires: fc.integer({ min: NOW + 1, max: NOW + DAY }) });
  const property = fc.asyncProperty(record, mutator, async (each, mutate) => {
    const [sender, receiver, other] = [await bridge(), await bridge(), await bridge()];
    await sender.records.put("key", each);
    await hear(receiver, sender.announced[0]);
    expect(receiver.records.get("key")).toMatchObject(each);
    await hear(other, mutate(sender.announced[0]));
    await other.records.restore();
    expect(other.announced).toHaveLength(other.records.entries().length);
  });
  await fc.assert(property, runs(200));
});

test("a record of the file index reaches another bridge, and a damaged one keeps its length and lifetime", async () => {
  const property = fc.asyncProperty(bytesOf(RECORD_LENGTH), fc.option(mutator), async (record, mutate) => {
    const [sender, receiver] = [await bridge(), await bridge()];
    const [from, to] = await Promise.all([sender, receiver].map(({ state, clock }) => openFileIndex(state, clock)));
    await from.put(KEY, SLOT, record);
    await hear(receiver, mutate?.(sender.announced[0]) ?? sender.announced[0]);
    if (!mutate) expect(await to.get(KEY)).toEqual([record]);
    for (const each of await to.get(KEY)) expect(each).toHaveLength(RECORD_LENGTH);
    receiver.now += FILE_INDEX_LIMITS.lifetime;
    expect(await to.get(KEY)).toEqual([]);
  });
  await fc.assert(property, runs(200));
});

test("a descriptor reaches another bridge with its revision, and a damaged one expires", async () => {
  const descriptor = fc.record({ bytes: bytesOf(1, 20), revision: fc.bigInt(0n, 2n ** 64n - 1n) });
  const property = fc.asyncProperty(descriptor, fc.option(mutator), async (each, mutate) => {
    const [sender, receiver, stats] = [await bridge(), await bridge(), newOnionStats()];
    const from = await openDescriptors(sender.state, sender.clock, newOnionStats());
    const to = await openDescriptors(receiver.state, receiver.clock, stats);
    const held = { ...each, expires: NOW + HOUR };
    await from.put(KEY, held);
    await hear(receiver, mutate?.(sender.announced[0]) ?? sender.announced[0]);
    if (!mutate) expect([to.get(KEY), await to.put(KEY, held)]).toEqual([each.bytes, false]);
    receiver.now += 12 * HOUR;
    to.sweep();
    expect(stats.descriptors).toBe(0);
  });
  await fc.assert(property, runs(200));
});

test("a page of peers is read as it was written, and a damaged one can be written again or is refused", async () => {
  const entry = fc.record({ peer: anyPeer, tag: bytesOf(TAG_LENGTH).map(toHex), since: fc.nat(2 ** 48 - 1) });
  const property = fc.asyncProperty(fc.array(entry, { maxLength: 4 }), mutator, async (entries, mutate) => {
    const table = new PeerTable();
    for (const each of entries) table.add(each);
    expect(PeerTable.decode(table.encode()).entries).toEqual(table.entries);
    const { value, code } = await outcomeOf(LIMIT, () => PeerTable.decode(mutate(table.encode())));
    if (value) expect(PeerTable.decode(value.encode()).entries).toEqual(value.entries);
    else expect(code).toBe("malformed");
  });
  await fc.assert(property);
});
