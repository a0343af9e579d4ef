import { expect, test } from "vitest";
import { Speedometer } from "./speed.ts";

test("the speed counts only new bytes, falls to zero in a stall, and is never negative", () => {
  const speedometer = new Speedometer();
  expect(speedometer.read(5000, 0)).toBeUndefined();
  expect(speedometer.read(7000, 1000)).toBe(2000);
  expect(speedometer.read(7000, 6000)).toBe(0);
  expect(speedometer.read(10, 7000)).toBeUndefined();
});
