import { concatAll } from "@tearless/base";
import { fromByteString, toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../../base/src/testing/properties.ts";
import { MessageInput } from "../message-input.ts";
import { HEADER_LIMIT, readResponseHead } from "../read-head.ts";
import { SIZE_LIMIT } from "./contract.ts";
import { encodeFrame, Opcode } from "./frames.ts";
import { checkHandshake } from "./handshake.ts";
import { openWebSocket } from "./session.ts";
import { acceptance, clientFrames, frame, REQUEST } from "./testing/servers.ts";

/** Far below the limit on a message, because memory follows what has come and not what is announced. */
const LIMIT = 16 * 1024;
const CLOSE = frame(0x88, [0x0b, 0xb8, ...Buffer.from("bye")]);
const CONVERSATION = Uint8Array.from([
  ...frame(0x01, [0x61, 0xe2, 0x82]),
  ...frame(0x89, "ping"),
  ...frame(0x00),
  ...frame(0x8a, "unasked"),
  ...frame(0x80, [0xac]),
  ...frame(0x82, new Uint8Array(126).fill(7)),
  ...frame(0x81),
  ...CLOSE,
]);

/** All that a client learns from these chunks after its handshake, and what it answers. */
async function converse(chunks, limit = LIMIT) {
  function* server() {
    yield fromByteString(acceptance(toByteString(stream.written[0])));
    yield* chunks;
  }
  const [stream, events] = [streamOf(server()), []];
  const { session } = await openWebSocket(async () => ({ stream }), REQUEST, new AbortController().signal);
  const { code } = await outcomeOf(limit, async () => {
    while (events.at(-1)?.type !== "close") events.push(...(await session.receive()));
  });
  const sent = clientFrames(concatAll(stream.written.slice(1))).map(({ first, payload }) => [first, payload]);
  return { events, code, sent };
}

test("messages arrive as they were sent, however they are fragmented and split", async () => {
  const data = fc.oneof(fc.string({ unit: "binary" }), fc.uint8Array({ maxLength: 300, size: "max" }));
  const property = fc.asyncProperty(
    fc.array(data, { maxLength: 4 }),
    splitter,
    splitter,
    async (messages, fragment, split) => {
      const frames = messages.flatMap((each) => [
        frame(typeof each === "string" ? Opcode.text : Opcode.binary),
        ...fragment(Buffer.from(each)).map((part) => frame(Opcode.continuation, part)),
        frame(0x8a),
        frame(0x80),
      ]);
      const { events } = await converse(split(Uint8Array.from([...frames, CLOSE].flat())));
      expect(events).toEqual([
        ...messages.map((data) => ({ type: "message", data })),
        { type: "close", code: 3000, reason: "bye" },
      ]);
    },
  );
  await fc.assert(property, runs(60));
});

test("the room for a growing message stays within the limit", async () => {
  const head = Uint8Array.of(0x82, 127, 0, 0, 0, 0, 4, 0, 0, 0);
  const { code } = await converse([head, new Uint8Array(SIZE_LIMIT / 2 + 1), Uint8Array.of(0)], SIZE_LIMIT);
  expect(code).toBe("connection-closed");
});

test("a frame of any length is unmasked to what was sent", () => {
  const length = fc.oneof(fc.nat(300), fc.integer({ min: 65_530, max: 65_540 }));
  const property = fc.property(length, fc.uint8Array({ minLength: 1 }), (count, unit) => {
    const payload = Buffer.alloc(count, unit);
    expect(clientFrames(encodeFrame(Opcode.binary, payload))).toMatchObject([
      { first: 0x82, payload: payload.toString("latin1") },
    ]);
  });
  fc.assert(property, runs(30));
});

test("damaged frames end in a close or a typed error, the same for any split", async () => {
  const endings = new Set();
  const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
    const bytes = mutate(CONVERSATION);
    const whole = await converse(bytes.length > 0 ? [bytes] : []);
    expect(await converse(split(bytes))).toEqual(whole);
    endings.add(whole.code ?? "close");
  });
  await fc.assert(property, runs(300));
  endings.delete("too-large");
  expect(endings).toEqual(new Set(["close", "connection-closed", "websocket-protocol"]));
});

test("a damaged handshake passes only with its status, proof and subprotocol, the same for any split", async () => {
  const accept = "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=";
  const fields = `Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${accept}\r\nSec-WebSocket-Protocol: chat`;
  const good = fromByteString(`HTTP/1.1 101 Switching Protocols\r\nServer: something\r\n${fields}\r\n\r\n`);
  const check = (chunks) =>
    outcomeOf(HEADER_LIMIT, async () =>
      checkHandshake(await readResponseHead(new MessageInput(streamOf(chunks))), accept, ["chat"]),
    );
  expect(await check([good])).toEqual({ value: "chat" });
  const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
    const bytes = mutate(good);
    const whole = await check(bytes.length > 0 ? [bytes] : []);
    expect(await check(split(bytes))).toEqual(whole);
    if (!whole.code) for (const part of ["101", accept, whole.value]) expect(toByteString(bytes)).toContain(part);
    expect(whole.value ?? "chat").toBe("chat");
  });
  await fc.assert(property, runs(500));
});
