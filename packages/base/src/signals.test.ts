import { getEventListeners } from "node:events";
import { expect, test, vi } from "vitest";
import { LinkedAbortController, onAbort, withSignals } from "./signals.ts";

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

test("a linked controller aborts with the reason of the first parent to abort, and leaves the others alone", () => {
  const parents = [new AbortController(), new AbortController()];
  const { signal } = new LinkedAbortController(undefined, ...parents.map((parent) => parent.signal));
  parents[1].abort("second");
  expect([signal.reason, parents[0].signal.aborted]).toEqual(["second", false]);
  expect(getEventListeners(parents[0].signal, "abort")).toHaveLength(0);
});

test("with a parent that has aborted already, it listens to none", () => {
  const { signal: live } = new AbortController();
  expect(new LinkedAbortController(live, AbortSignal.abort("early"), live).signal.reason).toBe("early");
  expect(getEventListeners(live, "abort")).toHaveLength(0);
});

test("joined signals are followed only until the work has settled", async () => {
  const parent = new AbortController();
  const joined = await withSignals([parent.signal], async (signal) => signal);
  await expect(withSignals([parent.signal], () => Promise.reject("failed"))).rejects.toBe("failed");
  expect(getEventListeners(parent.signal, "abort")).toHaveLength(0);
  parent.abort();
  expect(joined.aborted).toBe(false);
});
