import { expect, test } from "vitest";
import { ReadSize } from "./websocket-stream.ts";

/** The limits during a second in which `perRound` bytes come at once, every 100 ms. */
function limitsAt(size, perRound, from) {
  return Array.from({ length: 10 }, (_, round) => {
    size.note(perRound, from + 100 * round);
    return size.limit;
  });
}

test("bursts on a slow link are read in small pieces", () => {
  expect(new Set(limitsAt(new ReadSize(), 300_000, 0))).toEqual(new Set([16_384]));
});

test("a fast link is read in large pieces, until it slows down", () => {
  const size = new ReadSize();
  expect(limitsAt(size, 800_000, 0).at(-1)).toBe(65_536);
  expect(limitsAt(size, 100_000, 1000).at(-1)).toBe(16_384);
});
