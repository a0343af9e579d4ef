/** What a peer and its bridge say to each other (docs/internals/peer-protocol.md, "Signalling"). */

import { type ByteStream, type Bytes, MINUTE, StreamReader, TorError } from "@tearless/base";
import { type Codec, fromHex, Reader, Writer } from "@tearless/crypto";
import { type Fingerprint, toFingerprint } from "@tearless/netdoc";

export const SIGNAL_PATH = "peers/signal";
export const SIGNALLING_VERSION = 1;
export const CALL_TIME = MINUTE;
export const CALLS_TO_A_PEER = 64;
export const MAX_TEXT_SIZE = 16 * 1024;
const MAX_MESSAGE_SIZE = MAX_TEXT_SIZE + 5;
/** For each side of a call. */
const TEXTS_IN_A_CALL = 64;
const BYTES_IN_A_CALL = 64 * 1024;

/** Why a bridge ends a connection. The position is the number on the wire. */
export const REASONS = [
  "protocol",
  "proof",
  "collision",
  "replaced",
  "peers",
  "address-peers",
  "address-calls",
  "state",
  "gone",
  "busy",
  "timeout",
] as const;
export type Reason = (typeof REASONS)[number];

export type Message =
  | { type: "hello"; version: number; listKey: Bytes; challenge: Bytes }
  | { type: "enlist"; proof: Bytes }
  | { type: "listed" }
  | { type: "dial"; callee: Fingerprint }
  | { type: "ring"; call: number }
  | { type: "text"; call: number; text: Bytes }
  | { type: "hang-up"; call: number }
  | { type: "refused"; reason: Reason };

type Codecs = { [Type in Message["type"]]: Codec<Extract<Message, { type: Type }>> };

/** The position is the type on the wire. */
const CODECS: Codecs = {
  hello: {
    read: (r) => ({ type: "hello", version: r.u8(), listKey: r.bytes(32), challenge: r.bytes(32) }),
    write: (w, { version, listKey, challenge }) => w.u8(version).bytes(listKey).bytes(challenge),
  },
  enlist: { read: (r) => ({ type: "enlist", proof: r.rest() }), write: (w, { proof }) => w.bytes(proof) },
  listed: { read: () => ({ type: "listed" }), write() {} },
  dial: {
    read: (r) => ({ type: "dial", callee: toFingerprint(r.bytes(20)) }),
    write: (w, { callee }) => w.bytes(fromHex(callee)),
  },
  ring: { read: (r) => ({ type: "ring", call: r.u32() }), write: (w, { call }) => w.u32(call) },
  text: {
    read: (r) => ({ type: "text", call: r.u32(), text: r.rest() }),
    write: (w, { call, text }) => w.u32(call).bytes(text),
  },
  "hang-up": { read: (r) => ({ type: "hang-up", call: r.u32() }), write: (w, { call }) => w.u32(call) },
  refused: {
    read: (r) => ({ type: "refused", reason: REASONS[r.u8()] ?? "protocol" }),
    write: (w, { reason }) => w.u8(REASONS.indexOf(reason)),
  },
};
const TYPES = Object.keys(CODECS) as Message["type"][];

/** Messages over a byte stream, each after its length. */
export class MessageStream {
  readonly #stream: ByteStream;
  readonly #reader: StreamReader;
  #unsent = 0;

  constructor(stream: ByteStream) {
    this.#stream = stream;
    this.#reader = new StreamReader(stream);
  }

  /** The bytes that wait for the other side to read. The sender keeps this bounded. */
  get unsent(): number {
    return this.#unsent;
  }

  /** A failure shows in `receive`. */
  send(message: Message): void {
    const codec = CODECS[message.type] as Codec<Message>;
    const frame = new Writer().vector(2, (w) => codec.write(w.u8(TYPES.indexOf(message.type)), message)).finish();
    const { length } = frame;
    const settle = (): void => {
      this.#unsent -= length;
    };
    this.#unsent += length;
    this.#stream.write(frame).then(settle, settle);
  }

  /** `undefined` at the end. */
  async receive(): Promise<Message | undefined> {
    const head = await this.#reader.exactly(2);
    if (!head) return undefined;
    const length = new Reader(head, "A length").u16();
    if (length > MAX_MESSAGE_SIZE) throw new TorError("malformed", "A signalling message is too long.");
    const body = await this.#reader.exactly(length);
    if (!body) return undefined;
    // A copy, so that a text that waits keeps no more than itself in memory.
    const reader: Reader = new Reader(body.slice(), "A signalling message");
    const message = CODECS[TYPES[reader.u8()] ?? reader.fail("has an unknown type")].read(reader);
    reader.end();
    return message;
  }

  close(reason?: unknown): void {
    this.#stream.close(reason);
  }
}

/** Counts what one side of a call says. */
export class CallQuota {
  #texts = 0;
  #bytes = 0;

  admits({ length }: Bytes): boolean {
    this.#bytes += length;
    return ++this.#texts <= TEXTS_IN_A_CALL && length <= MAX_TEXT_SIZE && this.#bytes <= BYTES_IN_A_CALL;
  }
}
