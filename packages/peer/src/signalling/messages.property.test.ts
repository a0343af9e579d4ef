import { utf8 } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../../base/src/testing/properties.ts";
import { anyPeer, bytesOf, framed } from "../testing/arbitraries.ts";
import { openMembership } from "./membership.ts";
import { MAX_TEXT_SIZE, MessageStream, REASONS } from "./messages.ts";

const LIMIT = MAX_TEXT_SIZE + 5;
const call = fc.nat(2 ** 32 - 1);
const ofType = (type, fields = {}) => fc.record({ type: fc.constant(type), ...fields });
const messages = fc.array(
  fc.oneof(
    ofType("hello", { version: fc.nat(255), listKey: bytesOf(32), challenge: bytesOf(32) }),
    ofType("enlist", { proof: bytesOf(0, 600) }),
    ofType("listed"),
    ofType("dial", { callee: anyPeer.map(({ fingerprint }) => fingerprint) }),
    ofType("ring", { call }),
    ofType("text", { call, text: bytesOf(0, 200) }),
    ofType("hang-up", { call }),
    ofType("refused", { reason: fc.constantFrom(...REASONS) }),
  ),
);

async function receive(chunks) {
  const [stream, heard] = [new MessageStream(streamOf(chunks)), []];
  const { code } = await outcomeOf(LIMIT, async () => {
    for (let message = await stream.receive(); message; message = await stream.receive()) heard.push(message);
  });
  return { heard, code };
}

test("messages are received as they were sent, however they are split", async () => {
  const property = fc.asyncProperty(messages, splitter, async (sent, split) => {
    expect(await receive(split(framed(sent)))).toEqual({ heard: sent, code: undefined });
  });
  await fc.assert(property);
});

test("damaged messages give the same, up to the same refusal, however they are split", async () => {
  const property = fc.asyncProperty(messages, mutator, splitter, async (sent, mutate, split) => {
    const input = mutate(framed(sent));
    const whole = await receive([input]);
    expect([undefined, "malformed"]).toContain(whole.code);
    expect(await receive(split(input))).toEqual(whole);
  });
  await fc.assert(property, runs(200));
});

test("a caller's call ends, with texts or an error, whatever damaged messages the bridge sends", async () => {
  const hello = { type: "hello", version: 1, listKey: new Uint8Array(32), challenge: new Uint8Array(32) };
  const texts = ["answer", "candidate", "end"];
  const said = texts.map((text) => ({ type: "text", call: 0, text: utf8(text) }));
  const sample = framed([hello, ...said, { type: "hang-up", call: 0 }]);
  const hear = (chunks) =>
    outcomeOf(LIMIT, async () => {
      const { signal } = new AbortController();
      const bridges = [{ open: async () => streamOf(chunks) }];
      const own = await openMembership({ bridges, clock: Date.now, signal }).call("AB".repeat(20), signal);
      const heard = [];
      for (let text = await own.receive(); text !== undefined; text = await own.receive()) heard.push(text);
      return heard;
    });
  expect((await hear([sample])).value).toEqual(texts);
  const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
    expect(await hear(split(mutate(sample)))).toEqual(await hear([mutate(sample)]));
  });
  await fc.assert(property);
});
