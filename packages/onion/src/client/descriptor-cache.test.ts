import { HOUR, MINUTE } from "@tearless/base";
import { expect, test } from "vitest";
import { DescriptorCache } from "./descriptor-cache.ts";

const START = 1000 * HOUR;
const introductionPoints = [1, 2, 3].map((number) => ({ authKey: Uint8Array.of(number) }));
const made = (revisionCounter, fields = {}) => ({
  revisionCounter,
  lifetime: 3 * HOUR,
  expires: START + 54 * HOUR,
  introductionPoints,
  ...fields,
});

function holding(descriptor) {
  const time = { now: START };
  const cache = new DescriptorCache(() => time.now);
  cache.offer(descriptor, 7);
  return { time, cache };
}

test("an earlier revision replaces a descriptor only in another period", () => {
  const { cache } = holding(made(5n));
  const held = [
    [4n, 7],
    [6n, 7],
    [1n, 8],
  ].map(([revision, period]) => {
    cache.offer(made(revision), period);
    return cache.descriptor.revisionCounter;
  });
  expect(held).toEqual([5n, 6n, 1n]);
});

test.each([
  ["lifetime", {}, 3 * HOUR],
  ["certificates", { expires: START + HOUR }, HOUR],
])("a descriptor ends with its %s", (_, fields, life) => {
  const { cache, time } = holding(made(1n, fields));
  time.now += life - 1;
  expect(cache.isPromising(7)).toBe(true);
  time.now++;
  expect([cache.isPromising(7), cache.descriptor, cache.introductionPoints()]).toEqual([false, undefined, []]);
});

test("points that failed come last, and count as failed for two minutes, through new revisions", () => {
  const { cache, time } = holding(made(1n));
  for (const introductionPoint of [introductionPoints[2], introductionPoints[0]]) {
    cache.noteFailure(introductionPoint);
    time.now++;
  }
  expect([cache.isPromising(7), cache.introductionPoints()]).toEqual([
    true,
    [introductionPoints[1], introductionPoints[2], introductionPoints[0]],
  ]);
  cache.noteFailure(introductionPoints[1]);
  cache.offer(made(2n), 7);
  expect(cache.isPromising(7)).toBe(false);
  time.now += 2 * MINUTE;
  expect(cache.isPromising(7)).toBe(true);
});
