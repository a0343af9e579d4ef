import { expect, onTestFinished, test, vi } from "vitest";
import { countTimers } from "./timers.ts";

test("counts a timeout until it fires or is cleared, and an interval until it is cleared", () => {
  vi.useFakeTimers();
  const { setTimeout: a, setInterval: b, clearTimeout: c, clearInterval: d } = globalThis;
  onTestFinished(() => {
    Object.assign(globalThis, { setTimeout: a, setInterval: b, clearTimeout: c, clearInterval: d });
    vi.useRealTimers();
  });
  const [count, action] = [countTimers(), vi.fn()];
  const [, long, interval] = [setTimeout(action, 10, "value"), setTimeout(action, 1000), setInterval(() => {}, 5)];
  expect(count()).toBe(3);
  vi.advanceTimersByTime(20);
  expect(action.mock.calls).toEqual([["value"]]);
  expect(count()).toBe(2);
  clearTimeout(long);
  clearInterval(interval);
  expect(count()).toBe(0);
});
