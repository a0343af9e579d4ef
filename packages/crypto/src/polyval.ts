/**
 * POLYVAL (RFC 8452, section 3) for a caller that changes the key every few hundred bytes. Nothing here allocates.
 * Like noble's, it looks up a table by secret values.
 */

import type { Block } from "./aes-128.ts";

/** The terms x¹²⁷ + x¹²⁶ + x¹²¹ of the field's polynomial, in the highest word. */
const HIGH_TERMS = 0xc2000000;

/** The whole table pays for itself from about this many blocks under one key. */
const WORTH_A_TABLE = 8;

/** Offsets are in bytes: 16 to a row. */
function sumRows(table: DataView, first: number, second: number): void {
  const to = first | second;
  table.setInt32(to, table.getInt32(first, true) ^ table.getInt32(second, true), true);
  table.setInt32(to + 4, table.getInt32(first + 4, true) ^ table.getInt32(second + 4, true), true);
  table.setInt32(to + 8, table.getInt32(first + 8, true) ^ table.getInt32(second + 8, true), true);
  table.setInt32(to + 12, table.getInt32(first + 12, true) ^ table.getInt32(second + 12, true), true);
}

export class Polyval {
  /** The key times each of the 256 polynomials of a byte. Chromium hashes a quarter faster than from a typed array. */
  readonly #multiples = new DataView(new ArrayBuffer(4096));
  /** Blocks that were hashed under this key, until the table is whole. */
  #used = 0;

  /** Fills the rows of the bytes that have a zero in one half. Each of the others is the sum of two of those. */
  setKey(source: DataView, offset: number): void {
    const table = this.#multiples;
    let a = source.getInt32(offset, true);
    let b = source.getInt32(offset + 4, true);
    let c = source.getInt32(offset + 8, true);
    let d = source.getInt32(offset + 12, true);
    for (let filled = 16; filled < 4096; filled *= 2) {
      const step = filled < 256 ? 16 : 256;
      for (let from = 0, to = filled; from < filled; from += step, to += step) {
        table.setInt32(to, table.getInt32(from, true) ^ a, true);
        table.setInt32(to + 4, table.getInt32(from + 4, true) ^ b, true);
        table.setInt32(to + 8, table.getInt32(from + 8, true) ^ c, true);
        table.setInt32(to + 12, table.getInt32(from + 12, true) ^ d, true);
      }
      const overflow = d >> 31;
      d = ((d << 1) | (c >>> 31)) ^ (overflow & HIGH_TERMS);
      c = (c << 1) | (b >>> 31);
      b = (b << 1) | (a >>> 31);
      a = (a << 1) ^ (overflow & 1);
    }
    this.#used = 0;
  }

  /** A single block needs only the rows of its own bytes. */
  #fillFor(data: DataView, offset: number, count: number): void {
    const table = this.#multiples;
    this.#used += count === 1 ? 1 : WORTH_A_TABLE;
    if (this.#used < WORTH_A_TABLE) {
      for (let at = offset; at < offset + 16; at++) {
        const row = data.getUint8(at) << 4;
        sumRows(table, row & 0xf00, row & 0xf0);
      }
      return;
    }
    for (let high = 256; high < 4096; high += 256) {
      const a = table.getInt32(high, true);
      const b = table.getInt32(high + 4, true);
      const c = table.getInt32(high + 8, true);
      const d = table.getInt32(high + 12, true);
      for (let from = 16, to = high + 16; from < 256; from += 16, to += 16) {
        table.setInt32(to, table.getInt32(from, true) ^ a, true);
        table.setInt32(to + 4, table.getInt32(from + 4, true) ^ b, true);
        table.setInt32(to + 8, table.getInt32(from + 8, true) ^ c, true);
        table.setInt32(to + 12, table.getInt32(from + 12, true) ^ d, true);
      }
    }
  }

  /** Hashes `count` whole blocks of `data` into `result`. */
  hash(data: DataView, offset: number, count: number, result: Block): void {
    if (this.#used < WORTH_A_TABLE) this.#fillFor(data, offset, count);
    const table = this.#multiples;
    let z4 = 0;
    let z5 = 0;
    let z6 = 0;
    let z7 = 0;
    for (let at = offset, end = offset + 16 * count; at < end; at += 16) {
      const a = z4 ^ data.getInt32(at, true);
      const b = z5 ^ data.getInt32(at + 4, true);
      const c = z6 ^ data.getInt32(at + 8, true);
      const d = z7 ^ data.getInt32(at + 12, true);
      let z0 = 0;
      let z1 = 0;
      let z2 = 0;
      let z3 = 0;
      z4 = z5 = z6 = z7 = 0;
      // The product in eight words, by Horner's rule over the same byte of all four words at once.
      for (let shift = 24; ; shift -= 8) {
        const i = ((a >> shift) & 255) << 4;
        const j = ((b >> shift) & 255) << 4;
        const k = ((c >> shift) & 255) << 4;
        const l = ((d >> shift) & 255) << 4;
        z0 ^= table.getInt32(i, true);
        z1 ^= table.getInt32(i + 4, true) ^ table.getInt32(j, true);
        z2 ^= table.getInt32(i + 8, true) ^ table.getInt32(j + 4, true) ^ table.getInt32(k, true);
        z3 ^=
          table.getInt32(i + 12, true) ^
          table.getInt32(j + 8, true) ^
          table.getInt32(k + 4, true) ^
          table.getInt32(l, true);
        z4 ^= table.getInt32(j + 12, true) ^ table.getInt32(k + 8, true) ^ table.getInt32(l + 4, true);
        z5 ^= table.getInt32(k + 12, true) ^ table.getInt32(l + 8, true);
        z6 ^= table.getInt32(l + 12, true);
        if (shift === 0) break;
        z7 = (z7 << 8) | (z6 >>> 24);
        z6 = (z6 << 8) | (z5 >>> 24);
        z5 = (z5 << 8) | (z4 >>> 24);
        z4 = (z4 << 8) | (z3 >>> 24);
        z3 = (z3 << 8) | (z2 >>> 24);
        z2 = (z2 << 8) | (z1 >>> 24);
        z1 = (z1 << 8) | (z0 >>> 24);
        z0 <<= 8;
      }
      // Montgomery's reduction: adding multiples of the polynomial clears the low half, which divides by x¹²⁸.
      z3 ^= (z0 << 31) ^ (z0 << 30) ^ (z0 << 25);
      z4 ^= z0 ^ (z0 >>> 1) ^ (z0 >>> 2) ^ (z0 >>> 7) ^ (z1 << 31) ^ (z1 << 30) ^ (z1 << 25);
      z5 ^= z1 ^ (z1 >>> 1) ^ (z1 >>> 2) ^ (z1 >>> 7) ^ (z2 << 31) ^ (z2 << 30) ^ (z2 << 25);
      z6 ^= z2 ^ (z2 >>> 1) ^ (z2 >>> 2) ^ (z2 >>> 7) ^ (z3 << 31) ^ (z3 << 30) ^ (z3 << 25);
      z7 ^= z3 ^ (z3 >>> 1) ^ (z3 >>> 2) ^ (z3 >>> 7);
    }
    result[0] = z4;
    result[1] = z5;
    result[2] = z6;
    result[3] = z7;
  }
}
