import { toByteString } from "@tearless/crypto";
import { joinMicrodescriptor } from "@tearless/netdoc";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import { bundleOf, decodeBundle, encodeBundle, verifyBundle } from "./bundle.ts";
import { EXIT, makeDirectory, makeRelay, network } from "./testing/directories.ts";

const relays = Array.from({ length: 10 }, (_, index) => makeRelay(index, index % 5 ? { lines: ["family a b"] } : EXIT));
const whole = await makeDirectory(relays);
const sample = encodeBundle(bundleOf(whole));

test("any bundle is read back", () => {
  const bytes = fc.uint8Array();
  const text = fc.record({
    head: bytes,
    familyLine: fc.constantFrom(new Uint8Array(), Uint8Array.of(1), Uint8Array.of(1)),
    tail: bytes,
  });
  const bundle = fc.record({
    certificates: bytes,
    consensus: fc.constant(new Uint8Array(1000)),
    microdescriptors: fc.array(text),
  });
  fc.assert(fc.property(bundle, (each) => void expect(decodeBundle(encodeBundle(each))).toEqual(each)));
});

test("a damaged bundle is refused, or gives the same consensus and no other microdescriptor", async () => {
  const textOf = (directory, status) => toByteString(joinMicrodescriptor(directory.textOf(status)));
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const input = mutate(sample);
    const { value } = await outcomeOf(sample.length + 1000, () =>
      verifyBundle(decodeBundle(input), network, Date.now()),
    );
    if (!value) return;
    expect(toByteString(value.consensus.signedPart)).toBe(toByteString(whole.consensus.signedPart));
    for (const status of value.consensus.relays.filter((each) => value.isDescribed(each))) {
      expect(textOf(value, status)).toBe(textOf(whole, status));
    }
  });
  await fc.assert(property, runs(400));
});
