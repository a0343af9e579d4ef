/** What the property tests of all parsers share: ways to split and damage an input, and the bounds on the outcome. */

import fc from "fast-check";
import { afterEach, expect, vi } from "vitest";
import { type ByteStream, type Bytes, TorError } from "../index.ts";

export { runs } from "./property-settings.ts";

/** A way to cut any input into chunks, none of them empty. */
export const splitter: fc.Arbitrary<(input: Uint8Array) => Bytes[]> = fc
  .array(fc.oneof(fc.integer({ min: 1, max: 8 }), fc.integer({ min: 1, max: 5000 })), { minLength: 1 })
  .map((sizes) => (input: Uint8Array) => {
    const chunks: Bytes[] = [];
    for (let at = 0; at < input.length; ) {
      const end = at + (sizes[chunks.length % sizes.length] as number);
      chunks.push(Uint8Array.from(input.subarray(at, end)));
      at = end;
    }
    return chunks;
  });

/** Lengths, signs, separators and digits, which is where parsers decide things. */
const tellingByte = fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 9, 10, 13, 32, 45, 48, 57, 127, 128, 255));

const edit = fc.record({
  kind: fc.constantFrom("flip", "overwrite", "overwrite", "insert", "remove", "repeat", "truncate"),
  // Unbiased, or most edits would fall on the first bytes.
  place: fc.noBias(fc.nat()),
  span: fc.integer({ min: 1, max: 200 }),
  bytes: fc.array(tellingByte, { minLength: 1, maxLength: 4 }),
});

/** A way to damage a copy of any input in one to four places. By chance, the copy may equal the input. */
export const mutator: fc.Arbitrary<(input: Uint8Array) => Bytes> = fc
  .array(edit, { minLength: 1, maxLength: 4 })
  .map((edits) => (input: Uint8Array) => {
    let data = Uint8Array.from(input);
    for (const { kind, place, span, bytes } of edits) {
      const at = place % Math.max(data.length, 1);
      const splice = (removed: number, added: ArrayLike<number>): Bytes =>
        new Uint8Array(Buffer.concat([data.subarray(0, at), Uint8Array.from(added), data.subarray(at + removed)]));
      if (kind === "flip") data = splice(1, [(data[at] ?? 0) ^ (1 << (span % 8))]);
      else if (kind === "overwrite") data = splice(bytes.length, bytes);
      else if (kind === "insert") data = splice(0, bytes);
      else if (kind === "remove") data = splice(span, []);
      else if (kind === "repeat") data = splice(0, data.subarray(at, at + span));
      else data = data.slice(0, at);
    }
    return data;
  });

/** A stream that gives the chunks and then ends. It keeps what is written to it. */
export function streamOf(chunks: Iterable<Uint8Array>): ByteStream & { written: Bytes[] } {
  const source = chunks[Symbol.iterator]();
  const written: Bytes[] = [];
  return {
    written,
    read: async () => source.next().value,
    write: async (chunk) => void written.push(chunk),
    close() {},
  };
}

export type Outcome<Value> = { value: Value; code?: undefined } | { value?: undefined; code: TorError["code"] };

const HANG_MS = 20_000;
const Original = Uint8Array;
/** The parsers that are running. A property that is out of time leaves its last run going beside the next test. */
const watches = new Set<{ largest: number }>();
const Watched = new Proxy(Original, {
  construct(target, args, newTarget): object {
    // A view of a buffer allocates nothing.
    const size = typeof args[0] === "number" ? args[0] : (args[0]?.length ?? 0);
    for (const watch of watches) watch.largest = Math.max(watch.largest, size);
    return Reflect.construct(target, args, newTarget === Watched ? target : newTarget);
  },
});

afterEach(async () => {
  if (watches.size > 0) await vi.waitUntil(() => watches.size === 0, 2 * HANG_MS);
});

/**
 * Runs a parser, and gives its value or the code of its error. The test fails if it throws anything but a `TorError`,
 * never settles, or makes one `Uint8Array` of more than `limit` bytes.
 */
export async function outcomeOf<Value>(limit: number, parse: () => Value | Promise<Value>): Promise<Outcome<Value>> {
  const watch = { largest: 0 };
  watches.add(watch);
  globalThis.Uint8Array = Watched;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const hang = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error("The parser neither ended nor failed.")), HANG_MS);
  });
  try {
    return { value: await Promise.race([parse(), hang]) };
  } catch (error) {
    if (error instanceof TorError) return { code: error.code };
    throw error;
  } finally {
    clearTimeout(timer);
    watches.delete(watch);
    if (watches.size === 0) globalThis.Uint8Array = Original;
    expect(watch.largest, "the largest allocation").toBeLessThanOrEqual(limit);
  }
}
