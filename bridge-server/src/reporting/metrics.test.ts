import { parseIp } from "@tearless/base";
import { expect, test } from "vitest";
import { settingsOf } from "../settings/options.ts";
import { mayReadMetrics } from "./metrics.ts";

test("keeps metrics from another machine, whatever Host it claims, unless it is listed", () => {
  const peer = parseIp("198.51.100.1");
  const mayRead = (options) => mayReadMetrics({ host: "localhost" }, peer, peer, settingsOf(options));
  expect(mayRead({})).toBe(false);
  expect(mayRead({ metricsFrom: ["198.51.100.128/25"] })).toBe(false);
  expect(mayRead({ metricsFrom: ["198.51.100.0/25"] })).toBe(true);
  expect(mayRead({ metricsFrom: ["::ffff:198.51.100.0/120"] })).toBe(true);
});
