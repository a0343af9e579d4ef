import { HOUR, MINUTE, SECOND } from "@tearless/base";
import { expect, test } from "vitest";
import { nextDownloadTime } from "./update-loop.ts";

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
