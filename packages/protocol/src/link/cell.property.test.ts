import { concatAll } from "@tearless/base";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter } from "../../../base/src/testing/properties.ts";
import { CellCommand, CellDecoder, encodeCell } from "./cell.ts";

/** A variable-length cell with the longest body. */
const MAX_CELL_LENGTH = 7 + 65_535;

const circuitId = fc.nat(2 ** 32 - 1);
const fixed = fc.record({
  circuitId,
  command: fc.nat(127).filter((command) => command !== CellCommand.versions),
  body: fc.uint8Array({ minLength: 509, maxLength: 509 }),
});
const variable = fc.record({
  circuitId,
  command: fc.oneof(fc.constant(CellCommand.versions), fc.integer({ min: 128, max: 255 })),
  body: fc.uint8Array({ maxLength: 1200, size: "max" }),
});
const first = { circuitId: 0, command: CellCommand.versions, body: Uint8Array.of(0, 5) };
const cells = fc.array(fc.oneof(fixed, variable), { maxLength: 6 }).map((later) => [first, ...later]);

function onWire(list) {
  const narrow = list.findIndex(({ command }) => command === CellCommand.versions);
  return concatAll(list.map((cell, index) => encodeCell(cell, narrow < 0 || index <= narrow ? 2 : 4)));
}

/** `takes` says in turn how many cells are asked for after each chunk. */
function decode(chunks, takes = [100]) {
  const [decoder, decoded] = [new CellDecoder(), []];
  const take = (most) => {
    for (let count = 0; count < most; count++) {
      const cell = decoder.next();
      if (!cell) return;
      decoded.push(cell);
    }
  };
  for (const [index, chunk] of chunks.entries()) {
    decoder.push(chunk);
    take(takes[index % takes.length]);
  }
  take(Infinity);
  return decoded;
}

const shown = (list) =>
  list.map(({ circuitId, command, body }) => [circuitId, command, Buffer.from(body).toString("hex")]);

test("cells come back as they were written, however the bytes are split and however many are taken in between", () => {
  const property = fc.property(cells, splitter, fc.array(fc.nat(3), { minLength: 1 }), (list, split, takes) => {
    expect(shown(decode(split(onWire(list)), takes))).toEqual(shown(list));
  });
  fc.assert(property, runs(150));
});

test("damaged bytes give the same cells however they are split, and only cells that they hold", () => {
  const property = fc.asyncProperty(cells, mutator, splitter, async (list, mutate, split) => {
    const bytes = mutate(onWire(list));
    const chunks = split(bytes);
    const { value } = await outcomeOf(MAX_CELL_LENGTH, () => decode(chunks));
    expect(shown(value)).toEqual(shown(decode([bytes])));
    const again = onWire(value);
    expect(Buffer.compare(again, bytes.subarray(0, again.length))).toBe(0);
  });
  return fc.assert(property, runs(150));
});
