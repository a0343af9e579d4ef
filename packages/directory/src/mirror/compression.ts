/** The content encodings that this cache offers. */

import { type Bytes, concatAll, sleep } from "@tearless/base";
import { Deflate } from "pako";

export type Encoding = "deflate" | "gzip" | "identity";

/** zlib's levels: for what is compressed once, for what is compressed for each request, and for framing alone. */
export const Effort = { thorough: 6, quick: 1, none: 0 } as const;
export type Effort = (typeof Effort)[keyof typeof Effort];

export const PIECE = 32 * 1024;
/** After this many bytes of input, cells get their turn. */
const BYTES_PER_TURN = 128 * 1024;

export function* inPieces(bytes: Bytes): Generator<Bytes> {
  for (let start = 0; start < bytes.length; start += PIECE) yield bytes.subarray(start, start + PIECE);
}

/** One compressed stream. The input is read only as the output is asked for. */
export async function* encode(input: Iterable<Bytes>, encoding: Encoding, level: Effort): AsyncGenerator<Bytes> {
  if (encoding === "identity") return yield* input;
  const output: Bytes[] = [];
  const deflate = new Deflate({ level, gzip: encoding === "gzip", chunkSize: PIECE });
  deflate.onData = (chunk) => void output.push(chunk as Bytes);
  let sinceTurn = 0;
  for (const piece of input) {
    deflate.push(piece, false);
    yield* output.splice(0);
    sinceTurn += piece.length;
    if (sinceTurn < BYTES_PER_TURN) continue;
    sinceTurn = 0;
    await sleep(0);
  }
  deflate.push(new Uint8Array(), true);
  yield* output;
}

/** A document that many ask for, and so is compressed at most once in each encoding. */
export class CachedDocument {
  readonly bytes: Bytes;
  readonly #encoded = new Map<Encoding, Promise<Bytes>>();

  constructor(bytes: Bytes) {
    this.bytes = bytes;
  }

  async in(encoding: Encoding): Promise<Bytes> {
    if (encoding === "identity") return this.bytes;
    const encoded = this.#encoded.get(encoding) ?? this.#compress(encoding);
    this.#encoded.set(encoding, encoded);
    return encoded;
  }

  async #compress(encoding: Encoding): Promise<Bytes> {
    const pieces: Bytes[] = [];
    for await (const piece of encode(inPieces(this.bytes), encoding, Effort.thorough)) pieces.push(piece);
    return concatAll(pieces);
  }
}
