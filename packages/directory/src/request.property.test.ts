import { deflateSync } from "node:zlib";
import { concat, concatAll } from "@tearless/base";
import { toByteString, utf8 } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../base/src/testing/properties.ts";
import { inflateAll, requestDocument } from "./request.ts";

const LIMIT = 100_000;
const { signal } = new AbortController();
/** Some are longer than the pieces in which the output is gathered. */
const document = fc
  .tuple(fc.string({ minLength: 1 }), fc.constantFrom(1, 1, 10, 4000))
  .map(([text, times]) => text.repeat(times));
const documents = fc.array(document, { minLength: 1, maxLength: 4 });
const deflated = (texts) => concatAll(texts.map((text) => deflateSync(text)));
const replyOf = (encoding, body, hasLength) =>
  concat(
    utf8(
      `HTTP/1.0 200 OK\r\nContent-Encoding: ${encoding}\r\n${hasLength ? `Content-Length: ${body.length}\r\n` : ""}\r\n`,
    ),
    body,
  );
const expected = (texts) => (texts.join("").length > LIMIT ? { code: "too-large" } : { value: texts.join("") });

function ask(chunks) {
  const circuit = { edge: { beginDirectory: () => streamOf(chunks) } };
  return outcomeOf(LIMIT, async () => {
    const bytes = await requestDocument(circuit, { path: "/tor/keys/all", limit: LIMIT }, signal);
    return bytes && toByteString(bytes);
  });
}

test("a reply gives its documents up to the limit, however they are compressed and split", async () => {
  const property = fc.asyncProperty(documents, fc.boolean(), splitter, async (texts, hasLength, split) => {
    for (const streams of [texts, [texts.join("")]]) {
      expect(await ask(split(replyOf("deflate", deflated(streams), hasLength)))).toEqual(expected(texts));
    }
    expect(await ask([replyOf("identity", utf8(texts.join("")), hasLength)])).toEqual(expected(texts));
  });
  await fc.assert(property, runs(60));
});

test("a damaged reply gives the same however it is split", async () => {
  const property = fc.asyncProperty(fc.boolean(), mutator, splitter, async (hasLength, mutate, split) => {
    const reply = mutate(replyOf("deflate", deflated(["one ".repeat(50), "two"]), hasLength));
    expect(await ask(split(reply))).toEqual(await ask(reply.length > 0 ? [reply] : []));
  });
  await fc.assert(property, runs(300));
});

test("damaged zlib streams give nothing beyond the limit", async () => {
  const property = fc.asyncProperty(documents, mutator, async (texts, mutate) => {
    const input = mutate(deflated(texts));
    const { value, code } = await outcomeOf(LIMIT, () => inflateAll(input, LIMIT));
    if (value) expect(value.length).toBeLessThanOrEqual(LIMIT);
    else expect(["malformed", "too-large"]).toContain(code);
  });
  await fc.assert(property, runs(300));
});
