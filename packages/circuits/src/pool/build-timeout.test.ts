import { expect, test } from "vitest";
import { jsonStore } from "../testing/json-store.ts";
import { BuildTimeout } from "./build-timeout.ts";

const parameters =
  (given = {}) =>
  (name, fallback) =>
    given[name] ?? fallback;
const defaults = parameters();
const saved = () => new Promise((resolve) => setImmediate(resolve));
/** From 300 ms to 3.4 s, with a long tail. */
const TIMES = Array.from({ length: 200 }, (_, index) => 300 + ((index * 37) % 101) + Math.floor(index ** 4 / 520_000));
const UNLEARNED = { timeout: undefined, abandon: 60_000 };

function taught(times, store = jsonStore()) {
  const timeout = new BuildTimeout(store.storage());
  for (const time of times) timeout.noteTime(time);
  return timeout;
}
function note(timeout, count, timedOut) {
  for (let each = 0; each < count; each++) timeout.noteOutcome(timedOut, defaults);
}
async function reloaded(store) {
  await saved();
  const timeout = taught([], store);
  await timeout.load();
  return timeout;
}

test("nothing is learned from fewer than 100 circuits, or where the consensus forbids it", () => {
  expect(taught(TIMES.slice(0, 99)).limits(defaults)).toEqual(UNLEARNED);
  expect(taught(TIMES.slice(0, 100)).limits(defaults).timeout).toBeGreaterThan(300);
  expect(taught(TIMES).limits(parameters({ cbtdisabled: 1 }))).toEqual(UNLEARNED);
});

// The figures come from path-spec's formulas ("Parameter estimation"), worked in Python.
test.each([
  [{}, 1100.628, 60000],
  [{ cbtnummodes: 1, cbtquantile: 60 }, 694.14, 60000],
  [{ cbtinitialtimeout: 1000, cbtclosequantile: 95 }, 1100.628, 2874.101],
  [{ cbtinitialtimeout: 1000, cbtnummodes: 1 }, 1084.16, 6812],
])("the limits are quantiles of a Pareto curve (%j)", (given, timeout, abandon) => {
  expect(taught(TIMES).limits(parameters(given))).toEqual({
    timeout: expect.closeTo(timeout, 2),
    abandon: expect.closeTo(abandon, 2),
  });
});

test("the timeout is within the longest time seen and the consensus's least", () => {
  expect(taught(Array(100).fill(501)).limits(defaults).timeout).toBe(501);
  expect(taught(Array(100).fill(2)).limits(defaults).timeout).toBe(10);
});

test("only the latest 1,000 count, and only so many are stored", async () => {
  const store = jsonStore();
  expect(taught([...Array(1000).fill(9000), ...Array(1000).fill(501)], store).limits(defaults).timeout).toBe(501);
  await saved();
  expect(store.read("build-times").times).toEqual(Array(1000).fill(501));
});

test("the times of several clients add up in the store, out of order", async () => {
  const store = jsonStore();
  taught(TIMES.slice(0, 100), store);
  taught(TIMES.slice(100), store);
  expect((await reloaded(store)).limits(defaults).timeout).toBeCloseTo(taught(TIMES).limits(defaults).timeout);
  expect(store.read("build-times").times).not.toEqual(TIMES);
});

test.each(["{", { version: 2, times: TIMES }, { version: 1, times: TIMES.map(String) }, { version: 1, times: 7 }])(
  "a record that cannot be read teaches nothing (%#)",
  async (record) => {
    const store = jsonStore();
    store.write("build-times", record);
    expect((await reloaded(store)).limits(defaults)).toEqual(UNLEARNED);
  },
);

test("18 timeouts among 20 circuits wipe what was learned, in the store too", async () => {
  const store = jsonStore();
  const timeout = taught(TIMES, store);
  note(timeout, 17, true);
  note(timeout, 3, false);
  note(timeout, 17, true);
  expect(timeout.limits(defaults).timeout).toBeDefined();
  note(timeout, 1, true);
  expect([timeout.limits(defaults), (await reloaded(store)).limits(defaults)]).toEqual([UNLEARNED, UNLEARNED]);
});

test("where even the first limit is too short it doubles, twice at most, until one is learned", () => {
  const timeout = taught([]);
  const limits = [1, 2, 3].map(() => {
    note(timeout, 18, true);
    return timeout.limits(defaults).abandon;
  });
  for (const time of TIMES) timeout.noteTime(time);
  expect([...limits, timeout.limits(defaults).abandon]).toEqual([120_000, 240_000, 240_000, 60_000]);
});
