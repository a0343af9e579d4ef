import { getEventListeners } from "node:events";
import { expect, test, vi } from "vitest";
import { onAbort } from "./signals.ts";

test("any number of waits put one listener on a signal, and the last to stop removes it", () => {
  const { signal } = new AbortController();
  const stops = Array.from({ length: 50 }, () => onAbort(signal, () => {}));
  for (const stop of stops.slice(1)) stop();
  expect(getEventListeners(signal, "abort")).toHaveLength(1);
  stops[0]();
  expect(getEventListeners(signal, "abort")).toHaveLength(0);
});

test("an abort calls those who still wait, in order, and a latecomer at once", () => {
  const controller = new AbortController();
  const calls = [];
  const wait = (name, then = () => {}) => onAbort(controller.signal, (reason) => calls.push(name + reason) && then());
  const stopEarly = wait("a");
  stopEarly();
  wait("b", () => stopLate());
  stopEarly();
  const stopLate = wait("c");
  wait("d", () => wait("e"));
  controller.abort("!");
  expect(calls).toEqual(["b!", "d!", "e!"]);
});

test("a listener that throws is reported, and keeps no other from running", () => {
  const controller = new AbortController();
  const later = vi.fn();
  onAbort(controller.signal, () => {
    throw new Error("broken");
  });
  onAbort(controller.signal, later);
  const queued = vi.spyOn(globalThis, "queueMicrotask").mockImplementation(() => {});
  controller.abort();
  const [[report]] = queued.mock.calls;
  queued.mockRestore();
  expect(later).toHaveBeenCalledOnce();
  expect(report).toThrow("broken");
});
