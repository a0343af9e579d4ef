/** A visitor sends one request. The holder answers with the file's size, and then piece after piece. */

import type { Bytes } from "@tearless/base";
import type { Codec } from "@tearless/crypto";
import { pieceCount } from "./pieces.ts";

export const FILE_PORT = 1;
const VERSION = 1;
export const REQUEST_LENGTH = 38;
export const SIZE_LENGTH = 6;

export interface FileRequest {
  readonly proof: Bytes;
  /** Either order begins with the last piece, which proves the size. */
  readonly isForwards: boolean;
  /** How many pieces of that order the visitor has. */
  readonly skip: number;
}

export const fileRequest: Codec<FileRequest> = {
  read(r) {
    if (r.u8() !== VERSION) r.fail("has an unknown version");
    return { proof: r.bytes(32), isForwards: r.u8() !== 0, skip: r.u32() };
  },
  write: (w, { proof, isForwards, skip }) => w.u8(VERSION).bytes(proof).u8(Number(isForwards)).u32(skip),
};

export const fileSize: Codec<number> = {
  read: (r) => r.u16() * 2 ** 32 + r.u32(),
  write: (w, size) => w.u16(Math.floor(size / 2 ** 32)).u32(size % 2 ** 32),
};

/** The index of the piece that has this place in the order. */
export function pieceAt(place: number, size: number, isForwards: boolean): number {
  return isForwards && place > 0 ? place - 1 : pieceCount(size) - 1 - place;
}
