import fc from "fast-check";
import { afterEach, expect, test, vi } from "vitest";
import { TorError } from "../index.ts";
import { mutator, outcomeOf, splitter } from "./properties.ts";

afterEach(() => vi.useRealTimers());

test("a split loses no byte and has no empty chunk", () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 9000, size: "max" }), splitter, (input, split) => {
      const chunks = split(input);
      return Buffer.concat(chunks).equals(input) && chunks.every((chunk) => chunk.length > 0);
    }),
  );
});

test("mutations change nearly every copy, and never the input", () => {
  const input = Uint8Array.from({ length: 300 }, (_, index) => index);
  const before = input.slice();
  const changed = fc.sample(mutator, 200).filter((mutate) => !Buffer.from(mutate(input)).equals(input));
  expect(changed.length).toBeGreaterThan(190);
  expect(input).toEqual(before);
});

test("an outcome is a value or the code of a TorError", async () => {
  expect(await outcomeOf(8, () => new Uint8Array(8))).toEqual({ value: new Uint8Array(8) });
  expect(await outcomeOf(8, () => Promise.reject(new TorError("malformed", "No.")))).toEqual({ code: "malformed" });
});

test("another error, a large allocation and a hang each fail the test", async () => {
  await expect(outcomeOf(8, () => BigInt("x"))).rejects.toThrow(SyntaxError);
  await expect(outcomeOf(8, () => new Uint8Array(9))).rejects.toThrow("largest allocation");
  vi.useFakeTimers();
  const hung = expect(outcomeOf(8, () => new Promise(() => {}))).rejects.toThrow("neither ended nor failed");
  await vi.runAllTimersAsync();
  await hung;
});
