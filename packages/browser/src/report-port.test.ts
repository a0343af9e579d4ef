import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { receiveReports, sendReports } from "./report-port.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] }));
afterEach(() => void vi.useRealTimers());

test("lets the page wait for the events that the worker has sent so far", async () => {
  const { port1, port2 } = new MessageChannel();
  onTestFinished(() => port1.close());
  const seen = [];
  const caughtUp = receiveReports(port1, (name, { stage }) => seen.push(`${name} ${stage}`));
  const report = sendReports(port2);

  report("status", { stage: "circuit" });
  report("status", { stage: "ready" });
  expect(seen).toEqual([]);
  await Promise.all([caughtUp(), caughtUp()]);
  expect(seen).toEqual(["status circuit", "status ready"]);
});

test("does not wait for ever for a worker that gives no echo", async () => {
  const { port1 } = new MessageChannel();
  onTestFinished(() => port1.close());
  const done = vi.fn();
  void receiveReports(port1, () => {})().then(done);
  await vi.advanceTimersByTimeAsync(1000);
  expect(done).toHaveBeenCalledOnce();
});
