import { toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import { applyConsensusDiff, diffDigest } from "./consensus-diff.ts";
import { makeConsensusDiff } from "./make-consensus-diff.ts";
import { bytesOf } from "./testing/made-up-directory.ts";

const BASE = "AB".repeat(32);
const document = fc
  .array(fc.constantFrom("r a A", "r b B", "r c C", "r x A", "r ", "s", "w", "", "1d", "\xe9"), {
    maxLength: 40,
    size: "max",
  })
  .map((lines) => bytesOf([...lines, "directory-signature one", "end", ""].join("\n")));
const diffOf = (base, target) => makeConsensusDiff(base, BASE, target, diffDigest(target));

test("a diff turns any lines into any others, also where entries repeat or are out of order", () => {
  const property = fc.property(document, document, (base, target) => {
    expect(toByteString(applyConsensusDiff(base, BASE, diffOf(base, target)))).toBe(toByteString(target));
  });
  fc.assert(property, runs(500));
});

test("a damaged script gives the same target or is malformed, and never more than base and diff together", async () => {
  const property = fc.asyncProperty(document, document, mutator, async (base, target, mutate) => {
    const [, header, script] = /^(.*\n.*\n)([\s\S]*)/.exec(toByteString(diffOf(base, target)));
    const diff = bytesOf(header + toByteString(mutate(bytesOf(script))));
    const { value, code } = await outcomeOf(base.length + diff.length, () => applyConsensusDiff(base, BASE, diff));
    expect(code ?? toByteString(value)).toBe(value ? toByteString(target) : "malformed");
  });
  await fc.assert(property, runs(600));
});
