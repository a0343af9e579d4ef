/**
 * POLYVAL (RFC 8452, section 3) for a caller that changes the key every few hundred bytes. Nothing here allocates.
 * Like noble's, it looks up a table by secret values.
 */

import type { Block } from "./aes-128.ts";

/** The terms x¹²⁷ + x¹²⁶ + x¹²¹ of the field's polynomial, in the highest word. */
const HIGH_TERMS = 0xc2000000;

/** A key's table is worth keeping from about this many uses on. */
const WORTH_KEEPING = 3;

export interface Polyval {
  setKey(source: DataView, offset: number): void;
  /** Hashes `count` whole blocks of `data` into `result`. */
  hash(data: DataView, offset: number, count: number, result: Block): void;
}

// The work is done on one shared table, as in `Aes128` and for its reason. The table has a row for each of the 256
// polynomials of a byte: that times the key. Each word of the rows has an array of its own, so that one bounds check
// serves a whole row.
export const Polyval: new () => Polyval = (() => {
  const table = new Int32Array(1024);
  const words0 = table.subarray(0, 256);
  const words1 = table.subarray(256, 512);
  const words2 = table.subarray(512, 768);
  const words3 = table.subarray(768);

  /** Given the four words of the row `bit`, fills the row `from | bit` for every `step`th row below it. */
  function addRows(bit: number, step: number, a: number, b: number, c: number, d: number): void {
    const w0 = words0;
    const w1 = words1;
    const w2 = words2;
    const w3 = words3;
    for (let from = 0; from < bit; from += step) {
      const to = from | bit;
      w0[to] = (w0[from] as number) ^ a;
      w1[to] = (w1[from] as number) ^ b;
      w2[to] = (w2[from] as number) ^ c;
      w3[to] = (w3[from] as number) ^ d;
    }
  }

  /** Unless `whole`, only the rows of the bytes with a zero in one half. Each of the others is the sum of two of those. */
  function fill(key: Block, whole: boolean): void {
    let a = key[0] as number;
    let b = key[1] as number;
    let c = key[2] as number;
    let d = key[3] as number;
    for (let bit = 1; bit < 256; bit *= 2) {
      addRows(bit, whole || bit < 16 ? 1 : 16, a, b, c, d);
      const overflow = d >> 31;
      d = ((d << 1) | (c >>> 31)) ^ (overflow & HIGH_TERMS);
      c = (c << 1) | (b >>> 31);
      b = (b << 1) | (a >>> 31);
      a = (a << 1) ^ (overflow & 1);
    }
  }

  /** A single block needs only the rows of its own bytes. */
  function fillFor(data: DataView, offset: number): void {
    const w0 = words0;
    const w1 = words1;
    const w2 = words2;
    const w3 = words3;
    for (let at = offset; at < offset + 16; at++) {
      const row = data.getUint8(at);
      const high = row & 0xf0;
      const low = row & 0x0f;
      w0[row] = (w0[high] as number) ^ (w0[low] as number);
      w1[row] = (w1[high] as number) ^ (w1[low] as number);
      w2[row] = (w2[high] as number) ^ (w2[low] as number);
      w3[row] = (w3[high] as number) ^ (w3[low] as number);
    }
  }

  function hashBlocks(data: DataView, offset: number, count: number, result: Block): void {
    const w0 = words0;
    const w1 = words1;
    const w2 = words2;
    const w3 = words3;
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
        const i = (a >> shift) & 255;
        const j = (b >> shift) & 255;
        const k = (c >> shift) & 255;
        const l = (d >> shift) & 255;
        // With the four bounds checks first, V8 need not put the other twelve words aside before it adds them.
        z0 ^= w0[i] as number;
        z1 ^= w0[j] as number;
        z2 ^= w0[k] as number;
        z3 ^= w0[l] as number;
        z1 ^= w1[i] as number;
        z2 = z2 ^ (w2[i] as number) ^ (w1[j] as number);
        z3 = z3 ^ (w3[i] as number) ^ (w2[j] as number) ^ (w1[k] as number);
        z4 = z4 ^ (w3[j] as number) ^ (w2[k] as number) ^ (w1[l] as number);
        z5 = z5 ^ (w3[k] as number) ^ (w2[l] as number);
        z6 ^= w3[l] as number;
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

  return class {
    readonly #key = new Int32Array(4);
    /** A copy of the table, once `#uses` has reached its limit. */
    readonly #kept = new Int32Array(1024);
    #uses = 0;

    setKey(source: DataView, offset: number): void {
      for (let word = 0; word < 4; word++) this.#key[word] = source.getInt32(offset + 4 * word, true);
      // The copy would give the old key away for as long as this object lives. The shared table is soon overwritten, and
      // holds the last keys used until then.
      if (this.#uses === WORTH_KEEPING) this.#kept.fill(0);
      this.#uses = 0;
    }

    hash(data: DataView, offset: number, count: number, result: Block): void {
      if (this.#uses === WORTH_KEEPING) table.set(this.#kept);
      else {
        const keeps = ++this.#uses === WORTH_KEEPING;
        const whole = keeps || count !== 1;
        fill(this.#key, whole);
        if (!whole) fillFor(data, offset);
        if (keeps) this.#kept.set(table);
      }
      hashBlocks(data, offset, count, result);
    }
  };
})();
