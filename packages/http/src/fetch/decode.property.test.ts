import { deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../../base/src/testing/properties.ts";
import { decode } from "./decode.ts";

/** One chunk of output, however much the input stands for. */
const LIMIT = 64 * 1024;
const TEXT = Array.from({ length: 150 }, (_, index) => `${index ** 3} words`).join();

const decoded = (coding, chunks) =>
  outcomeOf(LIMIT, async () => {
    const body = decode(streamOf(chunks), [["Content-Encoding", coding]], undefined);
    let text = "";
    for (let chunk = await body.read(); chunk; chunk = await body.read()) text += Buffer.from(chunk).toString("latin1");
    return text;
  });

describe.each([
  ["gzip", "gzip", gzipSync],
  ["zlib", "deflate", deflateSync],
  ["raw deflate", "deflate", deflateRawSync],
  ["two codings", "deflate, identity, gzip", (bytes) => gzipSync(deflateSync(bytes))],
])("%s", (_, coding, compress) => {
  test("is decoded however it is split", async () => {
    const property = fc.asyncProperty(
      fc.uint8Array(),
      fc.constantFrom(1, 9, 30_000),
      splitter,
      async (unit, count, split) => {
        const plain = Buffer.alloc(unit.length * count, unit.length > 0 ? unit : 0);
        expect((await decoded(coding, split(compress(plain)))).value === plain.toString("latin1")).toBe(true);
      },
    );
    await fc.assert(property, runs(25));
  });

  test("gives, when damaged, the same text or error however it is split, and under gzip no other text", async () => {
    const good = compress(Buffer.from(TEXT));
    const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
      const bytes = mutate(good);
      fc.pre(bytes.length > 0);
      const whole = await decoded(coding, [bytes]);
      expect(await decoded(coding, split(bytes))).toEqual(whole);
      if (whole.code) expect(whole.code).toBe("http-decoding");
      else if (coding.endsWith("gzip")) expect(whole.value).toBe(TEXT);
    });
    await fc.assert(property, runs(100));
  });
});
