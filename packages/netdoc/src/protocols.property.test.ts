import { fromByteString, toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import { Protocols } from "./protocols.ts";

const versionsOf = (protocols) => protocols.missingFrom(new Protocols(""));

test("a list has just the versions of its entries, also where a name comes twice", () => {
  const range = fc.tuple(fc.nat(63), fc.nat(63)).map((pair) => pair.sort((one, other) => one - other));
  const entry = fc.tuple(fc.constantFrom("Link", "Relay", "x-1"), fc.array(range, { maxLength: 3 }));
  const property = fc.property(fc.array(entry), fc.nat(63), (entries, version) => {
    const text = entries
      .map(([name, ranges]) => `${name}=${ranges.map((each) => [...new Set(each)].join("-"))}`)
      .join(" ");
    const isListed = entries.some(
      ([name, ranges]) => name === "Link" && ranges.some(([low, high]) => low <= version && version <= high),
    );
    expect(new Protocols(text).has("Link", version)).toBe(isListed);
  });
  fc.assert(property, runs(500));
});

test("a damaged list is malformed, or is read back from its versions", async () => {
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const text = toByteString(mutate(fromByteString("Cons=1-2 Empty= Link=1,3-5 Relay=2-63")));
    const { value, code } = await outcomeOf(0, () => versionsOf(new Protocols(text)));
    expect(code ?? value).toEqual(value ? versionsOf(new Protocols(value.join(" "))) : "malformed");
  });
  await fc.assert(property, runs(500));
});
