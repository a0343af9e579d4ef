import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeText, layOutJson, rasterType } from "./content.ts";

const latin1 = (text) => Buffer.from(text, "latin1");
const laidOut = (json) => (layOutJson(json) ?? []).map(([, text]) => text).join("");

test.each([
  ["the header's charset", "\xc4\xe0", 'text/plain; Charset="windows-1251"', "Да"],
  ["a byte order mark before the header", "\xff\xfeh\0i\0", "text/plain; charset=utf-8", "hi"],
  ["a page's own charset", "<meta charset=koi8-r>\xe4", "text/html", "<meta charset=koi8-r>Д"],
  ["UTF-8 for an unknown charset", "\xc3\xa9", "text/plain; charset=nonsense", "é"],
])("text is decoded by %s", (_, bytes, type, text) => {
  expect(decodeText(latin1(bytes), type, true).text).toBe(text);
});

test("a character that the limit cuts in two is left out", () => {
  expect(decodeText(latin1("a\xc3"), "", false).text).toBe("a");
});

test("binary is not text, and SVG is not an image", () => {
  expect(decodeText(latin1("\x7fELF\x02\x01\0\0"), "text/plain", true)).toBeUndefined();
  expect(rasterType(latin1("<svg></svg>"))).toBeUndefined();
  expect(rasterType(latin1("GIF89a"))).toBe("image/gif");
});

test("JSON is indented as the platform would, but keeps its numbers", () => {
  fc.assert(
    fc.property(fc.array(fc.jsonValue({ maxDepth: 4 })), (value) => {
      expect(laidOut(JSON.stringify(value))).toBe(JSON.stringify(value, undefined, 2));
    }),
  );
  expect(laidOut("[12345678901234567890]")).toBe("[\n  12345678901234567890\n]");
  expect(layOutJson("{broken")).toBeUndefined();
});

test("deep JSON does not swell without bound", () => {
  expect(laidOut("[".repeat(2000) + "]".repeat(2000)).length).toBeLessThan(4000 * 40);
});
