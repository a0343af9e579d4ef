import { HOUR, MINUTE, SECOND } from "@tearless/base";
import { expect, onTestFinished, test, vi } from "vitest";
import { nextDownloadTime, UpdateLoop } from "./update-loop.ts";

const lifetime = (interval) => ({ validAfter: 0, freshUntil: interval, validUntil: 3 * interval });

test.each([
  // dir-spec's example: for a consensus of 1:00, between 2:45 and 3:50.
  ["client", HOUR, 105 * MINUTE, 170.625 * MINUTE],
  ["cache", HOUR, 62 * MINUTE, 92 * MINUTE],
  ["client", 20 * SECOND, 35 * SECOND, 56.875 * SECOND],
  ["cache", 20 * SECOND, 21.25 * SECOND, 31.25 * SECOND],
  ["cache", 10 * SECOND, 11 * SECOND, 16 * SECOND],
])("a %s with an interval of %d ms asks evenly between %d and %d", (role, interval, earliest, latest) => {
  const times = [0, 0.5, 1].map((draw) => nextDownloadTime(lifetime(interval), role, () => draw));
  expect(times).toEqual([earliest, (earliest + latest) / 2, latest]);
});

/** Its rounds all fail, as when no relay answers. */
function failingLoop(options) {
  vi.useFakeTimers({ now: 0 });
  onTestFinished(() => vi.useRealTimers());
  const stop = new AbortController();
  const startedAt = [];
  const loop = new UpdateLoop({
    role: "cache",
    testing: false,
    unattended: true,
    clock: Date.now,
    signal: stop.signal,
    async round() {
      startedAt.push(Date.now() / SECOND);
      loop.noteAttempt();
      throw new Error("No relay answered.");
    },
    state: () => undefined,
    ...options,
  });
  return { loop, startedAt, stop };
}

test("without a consensus, an unattended loop tries ever more slowly, and leaves no timer when it is stopped", async () => {
  const { loop, startedAt, stop } = failingLoop();
  await expect(loop.run()).rejects.toThrow("No relay answered.");
  await vi.advanceTimersByTimeAsync(40 * MINUTE);
  expect(startedAt).toEqual([0, 2, 6, 14, 30, 62, 126, 254, 510, 1022, 1622, 2222]);
  stop.abort();
  await vi.advanceTimersByTimeAsync(0);
  expect(vi.getTimerCount()).toBe(0);
});

test("any other loop waits for its next caller, and callers share a round", async () => {
  const { loop, startedAt } = failingLoop({ unattended: false });
  await Promise.allSettled([loop.run(), loop.run()]);
  expect([startedAt, vi.getTimerCount()]).toEqual([[0], 0]);
});

test("a round that a sleep has made overdue is caught up on, and one that is not due is not", async () => {
  const { loop, startedAt } = failingLoop();
  await loop.run().catch(() => {});
  loop.catchUp();
  vi.setSystemTime(HOUR);
  loop.catchUp();
  await loop.settled();
  await vi.advanceTimersByTimeAsync(0);
  expect([startedAt, vi.getTimerCount()]).toEqual([[0, 3600], 1]);
});

test("when its consensus expires, the pauses start short again", async () => {
  const state = () => (Date.now() < HOUR ? { consensus: lifetime(HOUR), dueAt: 0, isComplete: true } : undefined);
  const { loop, startedAt } = failingLoop({ state });
  await loop.run().catch(() => {});
  await vi.advanceTimersByTimeAsync(2 * HOUR);
  const [first, ...later] = startedAt.filter((time) => time >= 3600);
  expect(later.slice(0, 3).map((time) => Math.round(time - first))).toEqual([1, 3, 7]);
});
