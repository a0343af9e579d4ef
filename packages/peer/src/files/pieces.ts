/**
 * A file in pieces that its plain SHA-256 can prove one by one. Each begins with the hash's chaining value before its
 * data. The last piece must lead to the hash, and each other to the chaining value of the one after it.
 */

import { _SHA256 } from "@noble/hashes/sha2.js";
import { type Bytes, concat, messageOf, TorError } from "@tearless/base";
import { equal, Reader, toHex, Writer } from "@tearless/crypto";
import type { SharedFile } from "../api.ts";
import type { TemporaryFile } from "./file-store.ts";

/** A multiple of SHA-256's block. Stored files and the protocol both depend on it. */
export const PIECE_DATA = 256 * 1024;
export const CHAIN_LENGTH = 32;

/** SHA-256 that can be stopped and resumed between blocks (FIPS 180-4, section 6.2.2). */
class ResumableSha256 extends _SHA256 {
  get value(): Bytes {
    const writer = new Writer();
    for (const word of this.S) writer.u32(word >>> 0);
    return writer.finish();
  }

  resume(value: Bytes, offset: number): this {
    const reader = new Reader(value, "A chaining value");
    for (let word = 0; word < CHAIN_LENGTH / 4; word++) this.S[word] = reader.u32();
    this.length = offset;
    return this;
  }
}

/** An empty file has one piece, which proves that it is empty. */
export function pieceCount(size: number): number {
  return Math.max(1, Math.ceil(size / PIECE_DATA));
}

export function pieceLength(size: number, index: number): number {
  return CHAIN_LENGTH + Math.min(PIECE_DATA, size - index * PIECE_DATA);
}

/** The hash of a file whose last piece this is, or else the chaining value after it. Nothing if it cannot be either. */
export function leadsTo(piece: Bytes, index: number, size: number): Bytes | undefined {
  const chain = new ResumableSha256();
  const value = piece.subarray(0, CHAIN_LENGTH);
  if (index === 0 && !equal(value, chain.value)) return undefined;
  chain.resume(value, index * PIECE_DATA).update(piece.subarray(CHAIN_LENGTH));
  return index === pieceCount(size) - 1 ? new Uint8Array(chain.digest()) : chain.value;
}

export async function writePieces(blob: Blob, temporary: TemporaryFile, signal: AbortSignal): Promise<SharedFile> {
  const { size } = blob;
  const chain = new ResumableSha256();
  for (let index = 0; index < pieceCount(size); index++) {
    signal.throwIfAborted();
    const part = blob.slice(index * PIECE_DATA, (index + 1) * PIECE_DATA);
    const data = new Uint8Array(await part.arrayBuffer().catch(unreadable));
    if (CHAIN_LENGTH + data.length !== pieceLength(size, index)) unreadable(new Error("It has changed its size."));
    await temporary.put(index, concat(chain.value, data));
    chain.update(data);
  }
  return { hash: toHex(chain.digest()), size };
}

function unreadable(cause: unknown): never {
  throw new TorError("bad-argument", `The file cannot be read. Choose it again. ${messageOf(cause)}`, { cause });
}
