import { fromByteString, toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../base/src/testing/properties.ts";
import { HttpConnection } from "./connection.ts";
import { HEADER_LIMIT } from "./read-head.ts";
import { encodeReplyHead } from "./server/reply.ts";
import { anyBody, anyHeaders, written } from "./testing/messages.ts";
import { INVALID, READABLE } from "./testing/responses.ts";
import { CHUNKED, GET } from "./testing/scripted.ts";
import { encodeFraming } from "./write-message.ts";

/** With all that was handed out before a failure. */
async function receive(chunks) {
  const received = { text: "" };
  const { code } = await outcomeOf(HEADER_LIMIT, async () => {
    const { body, ...head } = await new HttpConnection(streamOf(chunks)).send(GET);
    Object.assign(received, head);
    for (let chunk = await body.read(); chunk; chunk = await body.read()) received.text += toByteString(chunk);
  });
  return { ...received, code };
}

const nonEmpty = (bytes) => (bytes.length > 0 ? [bytes] : []);

test("a response is read as it was written, however it is split, and fails wherever it is cut", async () => {
  const statuses = fc.integer({ min: 200, max: 999 }).filter((status) => status !== 204 && status !== 304);
  const property = fc.asyncProperty(
    statuses,
    anyHeaders,
    anyBody,
    splitter,
    fc.nat(),
    async (status, headers, body, split, cut) => {
      const wire = await written(
        encodeReplyHead({ status, statusText: "So so", headers, framing: encodeFraming(body.length) }),
        body,
      );
      const received = await receive(split(wire));
      expect(received).toMatchObject({ status, statusText: "So so", text: body.text, code: undefined });
      expect(received.headers.slice(0, -1)).toEqual(headers);
      expect((await receive(split(wire.subarray(0, 1 + (cut % (wire.length - 1)))))).code).toBe("http-truncated");
    },
  );
  await fc.assert(property, runs(200));
});

test.each([
  ["response", "", [...READABLE, ...INVALID].map(([, wire]) => wire)],
  ["chunked body", CHUNKED, [`5;a="b"\r\nhello\r\n1A\r\n${"z".repeat(26)}\r\n000\r\nT: u\r\n\r\n`]],
])("a damaged %s gives the same result or typed error however it is split", async (_, start, samples) => {
  const seen = new Set();
  const property = fc.asyncProperty(fc.constantFrom(...samples), mutator, splitter, async (sample, mutate, split) => {
    const wire = fromByteString(start + toByteString(mutate(fromByteString(sample))));
    const whole = await receive(nonEmpty(wire));
    expect(await receive(split(wire))).toEqual(whole);
    // Whatever is let through must be fit for the platform's own classes.
    expect(() => new Response(null, { statusText: whole.statusText, headers: whole.headers })).not.toThrow();
    seen.add(whole.code);
  });
  await fc.assert(property, runs(800));
  expect([...seen]).toEqual(expect.arrayContaining([undefined, "http-protocol", "http-truncated"]));
});
