import { randomBytes } from "node:crypto";
import { Duplex } from "node:stream";
import { brotliCompressSync, createBrotliDecompress, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { TorError } from "@tearless/base";
import { afterEach, describe, expect, test, vi } from "vitest";
import { settle, sourceOf, textOf } from "../testing/scripted.ts";
import { decode } from "./decode.ts";

const decoded = (coding, source, signal) => decode(source, [["Content-Encoding", coding]], signal);
const repeat = (bytes, count) => Buffer.concat(Array(count).fill(bytes));
const cut = (bytes, size) =>
  Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
    bytes.subarray(index * size, (index + 1) * size),
  );

describe.each([
  ["gzip", "gzip", gzipSync],
  ["zlib", "deflate", deflateSync],
  ["raw deflate", "deflate", deflateRawSync],
  ["two codings", "deflate, identity, gzip", (bytes) => gzipSync(deflateSync(bytes))],
])("%s", (_, coding, compress) => {
  test("fails wherever it is cut short", async () => {
    const whole = compress(Buffer.from("Some text, and some text."));
    for (let length = 1; length < whole.length; length++) {
      const source = sourceOf(whole.subarray(0, length));
      await expect(textOf(decoded(coding, source))).rejects.toMatchObject({ code: "http-decoding" });
      expect(source.close).toHaveBeenCalled();
    }
  });

  test("fails if the message breaks after the coding's end", async () => {
    const error = new TorError("http-truncated", "Cut.");
    await expect(textOf(decoded(coding, sourceOf(compress("a"), error)))).rejects.toBe(error);
  });
});

test("gzip members and junk are told apart byte by byte", async () => {
  const bytes = Buffer.concat([gzipSync("a"), gzipSync(""), gzipSync("b"), Buffer.from("\x1fjunk")]);
  expect(await textOf(decoded("gzip", sourceOf(...cut(bytes, 1))))).toBe("ab");
});

test("endless junk is refused", async () => {
  const body = decoded("gzip", sourceOf(gzipSync("a"), new Uint8Array(70_000)));
  await expect(textOf(body)).rejects.toMatchObject({ code: "http-decoding" });
});

test("a bomb is expanded only as far as it is read", async () => {
  const bomb = repeat(gzipSync(Buffer.alloc(1e6)), 1000);
  const source = sourceOf(bomb, bomb);
  vi.spyOn(source, "read");
  const before = process.memoryUsage().arrayBuffers;
  expect((await decoded("gzip", source).read()).length).toBeLessThanOrEqual(65536);
  await settle();
  expect(source.read).toHaveBeenCalledOnce();
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(1e7);
});

test.each(["abort", "close"])("codings that expand to nothing at great length stop on %s", async (way) => {
  const emptyBlocks = repeat(Buffer.of(0, 0, 0, 255, 255), 200_000);
  const bomb = gzipSync(repeat(gzipSync(repeat(gzipSync(emptyBlocks), 1000)), 1000));
  const controller = new AbortController();
  const body = decoded("deflate, gzip, gzip, gzip", sourceOf(bomb), controller.signal);
  setTimeout(() => (way === "abort" ? controller.abort("Enough.") : body.close("Enough.")));
  await expect(body.read()).rejects.toBe("Enough.");
});

describe("brotli", () => {
  afterEach(() => vi.unstubAllGlobals());
  const plain = randomBytes(2000).toString("hex");
  const packed = brotliCompressSync(plain);
  /** Node 20 has the decoder, but not under this name. */
  const provide = () =>
    vi.stubGlobal(
      "DecompressionStream",
      class {
        constructor(format) {
          expect(format).toBe("brotli");
          Object.assign(this, Duplex.toWeb(createBrotliDecompress()));
        }
      },
    );

  test("is decoded where the platform can", async () => {
    provide();
    expect(await textOf(decoded("br", sourceOf(packed)))).toBe(plain);
  });

  test("tells a damaged coding from a broken connection", async () => {
    provide();
    const [start, error] = [packed.subarray(0, 99), new TorError("http-truncated", "Cut.")];
    await expect(textOf(decoded("br", sourceOf(start)))).rejects.toMatchObject({ code: "http-decoding" });
    await expect(textOf(decoded("br", sourceOf(start, error)))).rejects.toBe(error);
  });

  test("is an error where it cannot", async () => {
    vi.stubGlobal("DecompressionStream", undefined);
    await expect(textOf(decoded("br", sourceOf(packed)))).rejects.toThrow(/cannot decode brotli/);
  });
});
