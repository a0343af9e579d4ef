import { toByteString } from "@tearless/crypto";
import { expect, test } from "vitest";
import { applyConsensusDiff, diffDigest } from "./consensus-diff.ts";
import { makeConsensusDiff } from "./make-consensus-diff.ts";
import { bytesOf } from "./testing/made-up-directory.ts";
import { sharedData } from "./testing/shared-data.ts";

const BASE = "AB".repeat(32);
const signed = (lines, signature = "one") =>
  bytesOf([...lines, `directory-signature ${signature}`, "end", ""].join("\n"));

/** Checks by applying, and gives the commands. */
function diffOf(base, target) {
  const diff = makeConsensusDiff(base, BASE, target, diffDigest(target));
  expect(Buffer.from(applyConsensusDiff(base, BASE, diff)).equals(target)).toBe(true);
  return toByteString(diff).split("\n").slice(2, -1);
}

test("names only the lines that differ, from the last to the first", () => {
  const base = signed(["head 1", "r a A", "w 1", "r b B", "w 2", "r d D", "s x", "w 4", "footer"]);
  const target = signed(["head 2", "r a A", "w 1", "r d D", "s x", "w 5", "r e E", "footer"], "two");
  expect(diffOf(base, target).join("|")).toBe("10,$d|9a|directory-signature two|end|.|8c|w 5|r e E|.|4,5d|1c|head 2|.");
});

test("applies to a copy of the base that has other signatures", () => {
  const target = signed(["a", "c"]);
  const diff = makeConsensusDiff(signed(["a", "b"]), BASE, target, diffDigest(target));
  expect(applyConsensusDiff(signed(["a", "b"], "x\ndirectory-signature y"), BASE, diff)).toEqual(target);
});

test("replaces a long stretch without entries whole", () => {
  const lines = (step) => Array.from({ length: 50_000 }, (_, index) => `line ${index * step}`);
  expect(diffOf(signed(lines(2)), signed(lines(3))).slice(0, 2)).toEqual(["50001,$d", "2,50000c"]);
});

test.each([
  ["a line that is one dot", signed(["."])],
  ["no last newline", bytesOf("a")],
])("gives no diff to a target with %s", (_, target) => {
  expect(makeConsensusDiff(signed(["a"]), BASE, target, diffDigest(target))).toBeUndefined();
});

test.for([
  ["2026-01-19/consensus-microdesc-1800", "2026-01-19/consensus-microdesc-2000", 0.05],
  ["2026-01-19/consensus-microdesc-2000", "2026-02-22/consensus-microdesc", 0.6],
  ["samples/consdiff-consensus1.txt", "samples/consdiff-consensus2.txt", 0.7],
])("from %s to %s takes under %f of the whole", ([from, to, share], context) => {
  const target = sharedData(context, to);
  expect(diffOf(sharedData(context, from), target).join("\n").length).toBeLessThan(target.length * share);
});
