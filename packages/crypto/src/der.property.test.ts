import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import { DerReader, derElement, derInteger, Tag, toBigInt, toHex } from "./index.ts";

/** On both sides of each change in the form of a length. */
const length = fc.oneof(fc.nat(8), fc.constantFrom(127, 128, 255, 256));
const leaf = fc.record({ tag: fc.nat(30), content: length.map((count) => new Uint8Array(count).fill(count)) });
const { tree } = fc.letrec((tie) => ({
  tree: fc.oneof(
    { maxDepth: 3 },
    leaf,
    fc.record({ tag: fc.constantFrom(Tag.sequence, Tag.set, 0xa3), items: fc.array(tie("tree"), { maxLength: 3 }) }),
  ),
}));
const integer = fc.oneof(fc.bigInt({ min: 0n, max: 70_000n }), fc.bigInt({ min: 0n, max: 2n ** 2100n }));

const write = ({ tag, content, items }) => derElement(tag, ...(items?.map(write) ?? [content]));

function read(reader) {
  const { tag, content } = reader.element();
  if (!(tag & 0x20)) return { tag, content };
  const items = [];
  for (const inner = reader.within(content); inner.nextTag !== undefined; ) items.push(read(inner));
  return { tag, items };
}

function whole(bytes, parse) {
  const reader = new DerReader(bytes, "It");
  const value = parse(reader);
  reader.end();
  return value;
}

test("nested elements, long elements and integers are read as they were written", () => {
  const property = fc.property(tree, fc.nat(70_000), integer, (value, count, number) => {
    expect(whole(write(value), read)).toEqual(value);
    expect(whole(derElement(4, new Uint8Array(count)), read).content.length).toBe(count);
    expect(toBigInt(whole(derInteger(number), (reader) => reader.unsigned()))).toBe(number);
  });
  fc.assert(property);
});

test.each([
  ["elements", tree, write, read],
  ["integers", integer, derInteger, (reader) => toBigInt(reader.unsigned())],
])(
  "damaged %s are refused, or are the one encoding of what is read, and nothing is copied",
  async (_, values, encode, parse) => {
    const property = fc.asyncProperty(values, mutator, async (original, mutate) => {
      const bytes = mutate(encode(original));
      const { value, code } = await outcomeOf(0, () => whole(bytes, parse));
      if (code) expect(code).toBe("malformed");
      else expect(toHex(encode(value))).toBe(toHex(bytes));
    });
    await fc.assert(property, runs(500));
  },
);
