import { createServer } from "node:http";
import { Duplex } from "node:stream";
import { concatAll } from "@tearless/base";
import { fromByteString, toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../../base/src/testing/properties.ts";
import { anyBody, anyHeaders, written } from "../testing/messages.ts";
import { settle } from "../testing/scripted.ts";
import { encodeRequestHead } from "../write-message.ts";
import { HEAD_LIMIT } from "./read-request.ts";
import { serveHttp } from "./serve.ts";

const ORIGIN = "http://service.onion";
const HIDDEN = "GET /hidden HTTP/1.1\r\nHost: a\r\n\r\n";
const PIPELINE = fromByteString(
  [
    'POST /1 HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n2;a="b"\r\nhi\r\n',
    `${HIDDEN.length.toString(16)}\r\n${HIDDEN}\r\n0\r\nT: u\r\n\r\n`,
    `PUT http://a/2?b HTTP/1.1\r\nHost: a:80\r\nExpect: 100-continue\r\nContent-Length: ${HIDDEN.length}\r\n\r\n${HIDDEN}`,
    "GET /3 HTTP/1.0\r\nCookie: a=1\r\n\r\n",
  ].join(""),
);

/** The requests that reached the handler whole, and the server's answer. */
async function serve(chunks) {
  const [requests, errors, source] = [[], [], streamOf(chunks)];
  // The server deals with each chunk before the next comes, and before the client goes.
  const stream = { ...source, read: () => settle().then(source.read) };
  async function handler(request) {
    const text = toByteString(new Uint8Array(await request.arrayBuffer()));
    requests.push({ method: request.method, url: request.url, headers: [...request.headers], text });
    return new Response(null);
  }
  const { code } = await outcomeOf(HEAD_LIMIT, () =>
    serveHttp(stream, { origin: ORIGIN, handler, onError: (error) => errors.push(error) }),
  );
  expect([code, errors]).toEqual([undefined, []]);
  return { requests, answer: toByteString(concatAll(source.written)) };
}

/** The method and body of each request that Node's parser reads to its end. */
async function readInNode(bytes) {
  const requests = [];
  const server = createServer((request) => {
    const [index, parts] = [requests.push(undefined) - 1, []];
    request.on("data", (part) => parts.push(part)).on("error", () => {});
    request.on("end", () => requests.splice(index, 1, [request.method, Buffer.concat(parts).toString("latin1")]));
  });
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  server.on("clientError", () => {}).emit("connection", socket);
  socket.push(bytes);
  await settle();
  socket.destroy();
  return requests;
}

test("pipelined requests reach the handler as they were written, however they are split", async () => {
  const request = fc.record({
    method: fc.constantFrom("POST", "PUT", "DELETE", "Other"),
    target: fc.stringMatching(/^\/[a-z/]{0,9}(\?[a-z=&]{1,9})?$/),
    headers: anyHeaders,
    body: anyBody,
  });
  const property = fc.asyncProperty(fc.array(request, { maxLength: 3 }), splitter, async (sent, split) => {
    const wires = sent.map((each) =>
      written(encodeRequestHead({ ...each, headers: [["Host", "a"], ...each.headers] }), each.body),
    );
    const { requests } = await serve(split(concatAll(await Promise.all(wires))));
    const own = ({ headers, ...rest }) => ({
      ...rest,
      headers: Object.fromEntries(headers.filter(([name]) => name.startsWith("x-"))),
    });
    const expected = sent.map(({ method, target, headers, body }) => ({
      method,
      url: ORIGIN + target,
      headers,
      text: body.text,
    }));
    expect(requests.map(own)).toEqual(expected.map(own));
  });
  await fc.assert(property, runs(40));
});

test("damaged requests get the same answers however they are split, and never leave the service's origin", async () => {
  const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
    const wire = mutate(PIPELINE);
    const whole = await serve(wire.length > 0 ? [wire.slice()] : []);
    expect(await serve(split(wire))).toEqual(whole);
    expect(whole.answer).toMatch(/^(HTTP\/1\.1 (100|200|4\d\d|501|505) .*\r\n(.+\r\n)*\r\n)*$/);
    for (const { url } of whole.requests) expect(new URL(url).origin).toBe(ORIGIN);
  });
  await fc.assert(property, runs(100));
});

test("a damaged request that Node's parser takes too ends at the same byte for both", async () => {
  expect(await readInNode(PIPELINE)).toEqual([
    ["POST", `hi${HIDDEN}`],
    ["PUT", HIDDEN],
    ["GET", ""],
  ]);
  let compared = 0;
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const wire = mutate(PIPELINE);
    fc.pre(wire.length > 0);
    const theirs = await readInNode(wire.slice());
    for (const [index, { method, text }] of (await serve([wire])).requests.entries()) {
      if (!theirs[index]) break;
      // The body of these is skipped.
      expect([method, /^(GET|HEAD)$/.test(method) ? theirs[index][1] : text]).toEqual(theirs[index]);
      compared++;
    }
  });
  await fc.assert(property, runs(150));
  expect(compared).toBeGreaterThan(0);
});
