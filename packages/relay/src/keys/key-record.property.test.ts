import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf } from "../../../base/src/testing/properties.ts";
import { readRecord, writeRecord } from "./key-record.ts";

const values = fc.record({ key: fc.uint8Array({ maxLength: 64 }), since: fc.maxSafeInteger() });
const read = (record) =>
  readRecord({ name: "it", record, outcome: "" }, async (fields) => ({
    key: fields.bytes("key"),
    since: fields.time("since"),
  }));

test("a record comes back as it was written", () =>
  fc.assert(
    fc.asyncProperty(values, async (value) => void expect(await read(await writeRecord(value))).toEqual(value)),
  ));

test("a damaged record is refused, or gives the keys that were written", () =>
  fc.assert(
    fc.asyncProperty(values, mutator, async (written, mutate) => {
      const record = mutate(await writeRecord(written));
      const { value, code } = await outcomeOf(record.length + 256, () => read(record));
      if (code) expect(["keys-damaged", "keys-too-new"]).toContain(code);
      else expect(value).toEqual(written);
    }),
  ));
