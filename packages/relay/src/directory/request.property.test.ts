import { concat, concatAll } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import { DocumentStore } from "@tearless/directory";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../../base/src/testing/properties.ts";
import { answerRequest } from "./request.ts";
import { serveDirectory } from "./serve.ts";
import { authorities, bytesOf, makeRelay, publish, START } from "./testing/made-up-cache.ts";

/** zlib's largest tables, which are beyond any head or piece. */
const LIMIT = 128 * 1024;

test("a request is read back, however it is split", async () => {
  const headers = fc.dictionary(fc.stringMatching(/^x-[a-z]{1,9}$/), fc.stringMatching(/^[!-~]{0,20}$/));
  const path = fc.stringMatching(/^\/[\w+/=-]{0,40}$/);
  const property = fc.asyncProperty(
    path,
    headers,
    fc.uint8Array(),
    fc.constantFrom("\n", "\r\n"),
    splitter,
    async (path, fields, body, end, split) => {
      const all = Object.entries({ ...fields, "content-length": `${body.length}` });
      const head = [`POST ${path}.z HTTP/1.0`, ...all.map((field) => field.join(": ")), "", ""].join(end);
      const echo = {
        method: "POST",
        path: /^/,
        maxBodySize: body.length,
        answer: (request) => ({ ...request, body: [...request.body] }),
      };
      const { reply } = await answerRequest(streamOf(split(concat(bytesOf(head), body))), [echo]);
      expect(reply).toEqual({ method: "POST", path, headers: new Map(all), encoding: "deflate", body: [...body] });
    },
  );
  await fc.assert(property);
});

test("a damaged request gets an answer, and the same one however it is split", async () => {
  const documents = new DocumentStore();
  await publish(documents, { validAfter: START - 1000, relays: [makeRelay(1)] });
  const base = documents.served("microdesc").digest;
  await publish(documents, { relays: [makeRelay(1), makeRelay(2)] });
  const signers = authorities.map(({ identity }) => identity.slice(0, 6)).join("+");
  const requests = fc.constantFrom(
    `GET /tor/status-vote/current/consensus-microdesc/${signers} HTTP/1.0\r\nX-Or-Diff-From-Consensus: ${base}`,
    `GET /tor/status-vote/current/consensus-microdesc/diff/${base}/${signers}.z HTTP/1.1`,
    `GET http://a/tor/keys/fp/${authorities[0].identity} HTTP/1.0\r\nIf-Modified-Since: Thu, 01 Jan 2026 00:00:00 GMT`,
    `GET /tor/micro/d/${documents.consensus.relays.map((each) => each.microdescriptorDigest).join("-")} HTTP/1.0`,
    "GET /tor/server/all HTTP/1.0\r\nAccept-Encoding: gzip;q=0, identity\r\nContent-Length: 0",
  );
  async function replyTo(chunks) {
    const stream = streamOf(chunks);
    const service = { documents, own: () => undefined, clock: () => START };
    const reasons = [];
    await outcomeOf(LIMIT, () => serveDirectory({ ...stream, close: (reason) => reasons.push(reason) }, service));
    expect(reasons).toEqual([undefined]);
    return toByteString(concatAll(stream.written));
  }
  const property = fc.asyncProperty(requests, mutator, splitter, async (request, mutate, split) => {
    // The head's end is left whole, or most damage would only cut the request short.
    const input = concat(mutate(bytesOf(request)), bytesOf("\r\n\r\n"));
    const reply = await replyTo([input]);
    expect(reply).toMatch(/^HTTP\/1\.0 (200|304|400|404) /);
    expect(await replyTo(split(input))).toBe(reply);
  });
  await fc.assert(property, runs(400));
});
