import { HOUR } from "@tearless/base";
import { expect, test } from "vitest";
import { periodsAt } from "./network.ts";

test("periods follow from the date alone", () => {
  const { periods, until } = periodsAt(Date.UTC(1970, 0, 11, 7));
  expect([periods.fetch, ...periods.store].map(({ number, length }) => [number, length])).toEqual([
    [20, 720],
    [20, 720],
    [21, 720],
  ]);
  expect(until).toBe(Date.UTC(1970, 0, 11, 12) - 1);
});

test("a service publishes for any client whose clock is within six hours, and counts revisions from before that", () => {
  for (let now = Date.UTC(2027, 0, 1); now < Date.UTC(2027, 0, 3); now += HOUR / 2) {
    const { store } = periodsAt(now).periods;
    for (const skew of [-6 * HOUR, 0, 6 * HOUR]) expect(store).toContainEqual(periodsAt(now + skew).periods.fetch);
    for (const { sharedRandomSince } of store) expect(sharedRandomSince).toBeLessThan(now);
  }
});
