/** WebSocket frames as a client writes and reads them. RFC 6455, section 5. */

import { type Bytes, TorError } from "@tearless/base";
import { randomBytes, Writer } from "@tearless/crypto";
import type { MessageInput } from "../message-input.ts";
import { SIZE_LIMIT, type WebSocketEvent } from "./contract.ts";

export const Opcode = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 } as const;

/** Stands for a Close frame without a body, and never goes on the wire. Section 7.4.1. */
export const NO_STATUS = 1005;

export const FRAGMENT_LIMIT = 65_536;

/** Why to fail the connection, and the code that tells the server. */
export interface Fault {
  type: "fault";
  code: number;
  error: TorError;
}

type Incoming = WebSocketEvent | Fault | { type: "ping"; payload: Bytes };

/** Section 7.4, and 1012 to 1014 from the IANA registry. */
export function isCloseCode(code: number): boolean {
  return (code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014) || (code >= 3000 && code <= 4999);
}

/** Masked with a fresh key. Section 5.3. */
export function encodeFrame(opcode: number, payload: Uint8Array, final = true): Bytes {
  const { length } = payload;
  const writer = new Writer().u8((final ? 0x80 : 0) | opcode);
  if (length < 126) writer.u8(0x80 | length);
  else if (length < 65_536) writer.u8(0x80 | 126).u16(length);
  else writer.bytes(Uint8Array.of(0x80 | 127, 0, 0, 0, 0)).u32(length);
  const key = randomBytes(4);
  const head = writer.bytes(key).finish();
  const frame = new Uint8Array(head.length + length);
  frame.set(head);
  for (let index = 0; index < length; index++) {
    frame[head.length + index] = (payload[index] as number) ^ (key[index & 3] as number);
  }
  return frame;
}

export function closePayload(code: number, reason: Bytes = new Uint8Array()): Bytes {
  return code === NO_STATUS ? new Uint8Array() : new Writer().u16(code).bytes(reason).finish();
}

function violation(what: string, code = 1002): Fault {
  const error = new TorError("websocket-protocol", `The server broke the WebSocket protocol: it sent ${what}.`);
  return { type: "fault", code, error };
}

function tooLarge(limit: string): Fault {
  const error = new TorError("too-large", `A WebSocket message from the server is over the limit of ${limit}.`);
  return { type: "fault", code: 1009, error };
}

/** Copies, so that a few bytes never pin a large chunk, and memory follows what has come, not what is announced. */
function* copy(input: MessageInput, count: number, target = new Writer()): Generator<undefined, Writer> {
  for (const end = target.length + count; target.length < end; ) {
    while (!input.buffered) yield;
    target.bytes(input.take(end - target.length));
  }
  return target;
}

/** Exact up to 2^53, which is far over the limit. */
function* unsigned(input: MessageInput, width: number): Generator<undefined, number> {
  return (yield* copy(input, width)).finish().reduce((value, byte) => value * 256 + byte, 0);
}

/** Yields `undefined` when `input` needs a refill. It returns at a Close frame or a fault: nothing after those counts. */
export function* readFrames(input: MessageInput): Generator<Incoming | undefined, Incoming> {
  // A byte order mark is part of the text.
  const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
  const textOf = (bytes: Bytes): string | undefined => {
    try {
      return decoder.decode(bytes);
    } catch {
      return undefined;
    }
  };
  let message: { opcode: number; body: Writer; fragments: number } | undefined;

  for (;;) {
    const head = yield* unsigned(input, 2);
    const final = head & 0x8000;
    const opcode = (head >> 8) & 0xf;
    if (head & 0x7000) return violation("a frame with a reserved bit set");
    if ((opcode & 7) > 2) return violation(`a frame with the reserved opcode ${opcode}`);
    if (head & 0x80) return violation("a masked frame");
    let length = head & 0x7f;

    if (opcode >= Opcode.close) {
      if (!final || length > 125) return violation("a control frame that is fragmented or over 125 bytes");
      const payload = (yield* copy(input, length)).finish();
      if (opcode === Opcode.ping) yield { type: "ping", payload };
      if (opcode !== Opcode.close) continue;
      if (length === 0) return { type: "close", code: NO_STATUS, reason: "" };
      if (length === 1) return violation("half a close code");
      const code = new DataView(payload.buffer).getUint16(0);
      if (!isCloseCode(code)) return violation(`the close code ${code}`);
      const reason = textOf(payload.subarray(2));
      if (reason === undefined) return violation("a close reason that is not UTF-8", 1007);
      return { type: "close", code, reason };
    }

    if (message && opcode !== Opcode.continuation) return violation("a message inside another");
    if (!message && opcode === Opcode.continuation) return violation("a continuation of no message");
    if (length > 125) {
      const wide = length === 127;
      length = yield* unsigned(input, wide ? 8 : 2);
      if (length < (wide ? 65_536 : 126)) return violation("a length that is not in its shortest form");
    }
    message ??= { opcode, body: new Writer(SIZE_LIMIT), fragments: 0 };
    if (message.body.length + length > SIZE_LIMIT) return tooLarge("64 MiB");
    if (++message.fragments > FRAGMENT_LIMIT) return tooLarge(`${FRAGMENT_LIMIT} fragments`);
    yield* copy(input, length, message.body);
    if (!final) continue;
    const data = message.opcode === Opcode.text ? textOf(message.body.finish()) : message.body.finish();
    if (data === undefined) return violation("text that is not UTF-8", 1007);
    message = undefined;
    yield { type: "message", data };
  }
}
