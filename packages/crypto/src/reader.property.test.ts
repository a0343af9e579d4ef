import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import { Reader } from "./reader.ts";
import { Writer } from "./writer.ts";

const width = fc.integer({ min: 1, max: 4 });
const fields = fc.array(
  fc.oneof(
    width.chain((bytes) =>
      fc.record({ number: fc.constant(`u${8 * bytes}`), value: fc.integer({ min: 0, max: 256 ** bytes - 1 }) }),
    ),
    fc.record({ width, value: fc.uint8Array({ maxLength: 255 }) }),
  ),
);

function write(list) {
  const writer = new Writer();
  for (const { number, width, value } of list) number ? writer[number](value) : writer.vector(width, value);
  return writer.finish();
}

function read(bytes, layout) {
  const reader = new Reader(bytes, "It");
  const list = layout.map((field) => ({
    ...field,
    value: field.number ? reader[field.number]() : reader.vector(field.width),
  }));
  reader.end();
  return list;
}

test("fields are read as they were written", () => {
  fc.assert(fc.property(fields, (list) => void expect(read(write(list), list)).toEqual(list)));
});

test("damaged fields are refused or account for every byte, and nothing is copied", async () => {
  const property = fc.asyncProperty(fields, mutator, async (list, mutate) => {
    const bytes = mutate(write(list));
    const { value, code } = await outcomeOf(0, () => read(bytes, list));
    if (code) expect(code).toBe("malformed");
    else expect(write(value)).toEqual(bytes);
  });
  await fc.assert(property, runs(500));
});
