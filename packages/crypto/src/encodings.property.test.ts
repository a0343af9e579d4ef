import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import { fromBase64, fromByteString, fromHex, toBase64, toByteString, toHex } from "./encodings.ts";

const bytes = fc.uint8Array({ maxLength: 400, size: "max" });

describe.each([
  ["hex", toHex, fromHex],
  ["base64", toBase64, fromBase64],
  ["latin1", toByteString, fromByteString],
])("%s", (name, encode, decode) => {
  test("is written as Buffer writes it, and read back", () => {
    const property = fc.property(bytes, (data) => {
      expect(encode(data)).toBe(Buffer.from(data).toString(name));
      expect(Buffer.from(data).equals(decode(encode(data)))).toBe(true);
    });
    fc.assert(property);
  });

  test("is refused when damaged, or read as Buffer reads it", async () => {
    const property = fc.asyncProperty(bytes, mutator, async (data, mutate) => {
      const text = toByteString(mutate(fromByteString(encode(data))));
      const { value, code } = await outcomeOf(text.length, () => decode(text));
      if (code) expect(code).toBe("malformed");
      else expect(toHex(value)).toBe(Buffer.from(text, name).toString("hex"));
    });
    await fc.assert(property, runs(200));
  });
});
