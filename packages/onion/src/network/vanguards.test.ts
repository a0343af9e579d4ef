import { DAY, HOUR } from "@tearless/base";
import { expect, test } from "vitest";
import { jsonStore } from "../../../circuits/src/testing/json-store.ts";
import { makeDirectory, makeRelay } from "../../../directory/src/testing/directories.ts";
import { Vanguards } from "./vanguards.ts";

const NOW = Date.now();
const relays = Array.from({ length: 60 }, (_, index) =>
  makeRelay(index, index < 30 ? {} : { flags: "Fast Running Valid" }),
);
const directory = await makeDirectory(relays, { validAfter: NOW - 60_000 });
const layer2 = (store, from = directory, now = NOW) => new Vanguards(store.storage(), () => now).layer2(from);

test("tabs that start together agree on four stable relays, each kept for one to twelve days", async () => {
  const store = jsonStore();
  const [first, second] = await Promise.all([layer2(store), layer2(store)]);
  expect([new Set(first).size, second]).toEqual([4, first]);
  expect(first.every((each) => directory.status(each).flags.has("Stable"))).toBe(true);
  expect(store.read("vanguards").layer2.every(({ expires }) => expires >= NOW + DAY && expires <= NOW + 12 * DAY)).toBe(
    true,
  );
});

test("the consensus sets their number and lifetime, and a running client renews them", async () => {
  const header = ["params guard-hs-l2-lifetime-max=3600 guard-hs-l2-lifetime-min=3600 guard-hs-l2-number=2"];
  const [store, own] = [jsonStore(), await makeDirectory(relays, { header })];
  let now = NOW;
  const vanguards = new Vanguards(store.storage(), () => now);
  for (; now <= NOW + HOUR; now += HOUR) {
    await vanguards.layer2(own);
    expect(store.read("vanguards").layer2.map(({ expires }) => expires)).toEqual([now + HOUR, now + HOUR]);
  }
});

test("only one that has left the consensus is replaced, and not by a tab with an older consensus", async () => {
  const store = jsonStore();
  const [gone, ...kept] = await layer2(store);
  const without = (fingerprint, validAfter) =>
    makeDirectory(
      relays.filter((each) => each.fingerprint !== fingerprint),
      { validAfter },
    );
  expect(await layer2(store, await without(gone, NOW - 120_000))).toEqual([gone, ...kept]);
  const later = await layer2(store, await without(gone, NOW));
  expect([later.length, later.slice(0, 3), later.includes(gone)]).toEqual([4, kept, false]);
});

test.each([{ version: { toString: 0 } }, "{", { version: 1, checked: 0, layer2: [null] }])(
  "the damaged record %j is written anew",
  async (record) => {
    const store = jsonStore();
    store.write("vanguards", record);
    expect(await layer2(store)).toEqual(store.read("vanguards").layer2.map(({ fingerprint }) => fingerprint));
  },
);

test("a later release's record is left alone, and the set lasts in memory", async () => {
  const store = jsonStore();
  store.write("vanguards", { version: 2 });
  const vanguards = new Vanguards(store.storage(), () => NOW);
  expect(await vanguards.layer2(directory)).toEqual(await vanguards.layer2(await makeDirectory(relays)));
  expect(store.read("vanguards")).toEqual({ version: 2 });
});
