import { expect, onTestFinished, test } from "vitest";
import { receiveReports, sendReports } from "./report-port.ts";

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
