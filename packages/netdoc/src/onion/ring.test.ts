import { HOUR, SECOND } from "@tearless/base";
import { expect, test } from "vitest";
import { parseConsensus } from "../consensus.ts";
import { periodsOf } from "./periods.ts";
import { hash } from "./primitives.ts";
import { DirectoryRing, relayIndex, serviceIndex } from "./ring.ts";

const filled = (byte) => new Uint8Array(32).fill(byte);
const [previous, current] = [filled(1), filled(2)];
const PERIOD = { number: 42, length: 1440, sharedRandom: filled(0x43), sharedRandomSince: 0 };

function header(time, interval = HOUR, sharedRandom = { previous, current }) {
  const validAfter = Date.parse(time);
  return { validAfter, freshUntil: validAfter + interval, parameters: new Map(), sharedRandom };
}

test("a consensus gives its shared random values", () => {
  const text = `network-status-version 3 microdesc\nvote-status consensus
valid-after 2016-04-13 11:00:00\nfresh-until 2016-04-13 12:00:00\nvalid-until 2016-04-13 14:00:00
shared-rand-current-value 9 ${btoa("\x02".repeat(32))}\ndirectory-footer
directory-signature ${"A".repeat(40)} ${"A".repeat(40)}\n-----BEGIN SIGNATURE-----\n${"AAAA".repeat(43)}\n-----END SIGNATURE-----\n`;
  expect(parseConsensus(new TextEncoder().encode(text)).sharedRandom).toEqual({ previous: undefined, current });
});

// rend-spec, section 2.2.1: period 16903 ends at noon on 2016-04-13.
test.for([
  ["2016-04-13T00:00Z", 16903, 0, "2016-04-13"],
  ["2016-04-13T11:00Z", 16903, 0, "2016-04-13"],
  ["2016-04-13T12:00Z", 16903, 1, "2016-04-13"],
  ["2016-04-13T23:00Z", 16903, 1, "2016-04-13"],
  ["2016-04-14T00:00Z", 16904, 0, "2016-04-14"],
] as const)("pairs periods with shared random values at %s", ([time, number, fetched, day]) => {
  const { fetch, store } = periodsOf(header(time), false);
  expect(store).toEqual([
    { number, length: 1440, sharedRandom: previous, sharedRandomSince: Date.parse(day) - 24 * HOUR },
    { number: number + 1, length: 1440, sharedRandom: current, sharedRandomSince: Date.parse(day) },
  ]);
  expect(fetch).toBe(store[fetched]);
});

test("a test network's period is 24 votes, whatever its consensus says", () => {
  const consensus = { ...header("1970-01-01T01:24Z", 20 * SECOND), parameters: new Map([["hsdir_interval", 30]]) };
  expect(periodsOf(consensus, true).fetch).toMatchObject({ number: 10, length: 8, sharedRandom: current });
  expect(periodsOf(consensus, false).fetch).toMatchObject({ number: 2, length: 30 });
});

test("a missing value is replaced by the disaster value of the period that needs it", () => {
  const { store } = periodsOf(header("2016-04-13T12:00Z", HOUR, { previous: undefined, current }), false);
  expect(store.map(({ sharedRandom }) => sharedRandom)).toEqual([hash("shared-random-disaster", 1440, 16903), current]);
});

test("indexes are those of test_hs_indexes in C tor's test_hs_common.c", () => {
  expect(serviceIndex(filled(0x42), 1, PERIOD)).toBe(
    "37e5cbbd56a22823714f18f1623ece5983a0d64c78495a8cfab854245e5f9a8a",
  );
  expect(relayIndex(filled(0x42), PERIOD)).toBe("db475361014a09965e7e5e4d4a25b8f8d4b8f16cb1d8a7e95eed50249cc1a2d5");
});

test.for([0, 2, 7, 40])("each replica takes the next of %i relays that no earlier one took", (count) => {
  const relays = Array.from({ length: count }, (_, byte) => ({ ed25519Identity: filled(byte) }));
  const ring = new DirectoryRing(relays, (_, fallback) => fallback);
  const place = (index) => BigInt(`0x${index}`);
  for (let key = 0; key < 12; key++) {
    const period = { ...PERIOD, number: key % 3 };
    const [use, spread] = key % 2 ? (["fetch", 3] as const) : (["store", 4] as const);
    const expected: typeof relays = [];
    for (const replica of [1, 2]) {
      const from = place(serviceIndex(filled(key), replica, period));
      const distance = (relay) => BigInt.asUintN(256, place(relayIndex(relay.ed25519Identity, period)) - from);
      const free = relays.filter((relay) => !expected.includes(relay));
      expected.push(...free.sort((a, b) => Number(distance(a) - distance(b))).slice(0, spread));
    }
    expect(ring.responsible(period, filled(key), use)).toEqual(expected);
  }
});
