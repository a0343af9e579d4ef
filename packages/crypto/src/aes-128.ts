/**
 * AES-128 (FIPS 197) for a caller that changes the key every few hundred bytes. Nothing here allocates, which is what
 * makes it faster than noble at that size. Like noble, it looks up tables by secret values.
 */

/** Four little-endian words. */
export type Block = Int32Array;

/** Multiplies each of a word's four bytes by x. */
function double(word: number): number {
  return ((word & 0x7f7f7f7f) << 1) ^ (((word >>> 7) & 0x01010101) * 0x1b);
}

function rotate(word: number, bits: number): number {
  return (word >>> bits) | (word << (32 - bits));
}

/** Fills in the S-box and its inverse, and SubBytes and MixColumns in one for a column's rows 0 and 2. */
function fillTables(box: Uint8Array, inverseBox: Uint8Array, row0: Int32Array, row2: Int32Array): void {
  // The powers of 3 are all of the field but zero, so the inverse of one is found from the other end of the list.
  const powers = [1];
  for (let power = 3; power !== 1; power ^= double(power)) powers.push(power);
  for (let byte = 0; byte < 256; byte++) {
    const inverse = byte && (powers[(255 - powers.indexOf(byte)) % 255] as number);
    const spread = inverse ^ (inverse << 1) ^ (inverse << 2) ^ (inverse << 3) ^ (inverse << 4);
    const value = (spread ^ (spread >> 8) ^ 0x63) & 255;
    const column = double(value) | (value << 8) | (value << 16) | ((double(value) ^ value) << 24);
    row0[byte] = column;
    row2[byte] = rotate(column, 16);
    box[byte] = value;
    inverseBox[value] = byte;
  }
}

/** Rows 1 and 3 of the tables are rows 0 and 2, turned so. */
function nextRow(word: number): number {
  return (word << 8) | (word >>> 24);
}

/** The sum of a column's four rows, as the tables give them. Each word holds the byte of one row. */
function mix(row0: Int32Array, row2: Int32Array, a: number, b: number, c: number, d: number): number {
  const odd = (row0[(b >>> 8) & 255] as number) ^ (row2[d >>> 24] as number);
  return ((odd << 8) | (odd >>> 24)) ^ (row0[a & 255] as number) ^ (row2[(c >>> 16) & 255] as number);
}

/** The same with an S-box alone. */
function substitute(box: Uint8Array, a: number, b: number, c: number, d: number): number {
  return (
    (box[a & 255] as number) |
    ((box[(b >>> 8) & 255] as number) << 8) |
    ((box[(c >>> 16) & 255] as number) << 16) |
    ((box[d >>> 24] as number) << 24)
  );
}

function xorWord(data: DataView, offset: number, word: number): void {
  data.setInt32(offset, data.getInt32(offset, true) ^ word, true);
}

/** InvMixColumns, as a multiplication by 4x² + 5 and then MixColumns. Tables would double the secret look-ups. */
function unmix(column: number): number {
  const word = column ^ double(double(column ^ rotate(column, 16)));
  const pairs = word ^ rotate(word, 8);
  return double(pairs) ^ rotate(word, 8) ^ rotate(pairs, 16);
}

export interface Aes128 {
  setKey(source: DataView, offset: number): void;
  /** XORs `count` blocks of counter mode into `data`. Only the counter's last byte counts up, so it must not wrap. */
  xorKeystream(counter: Block, data: DataView, offset: number, count: number): void;
  /** Decrypts one block in place. To encrypt one, use it as a counter. */
  decrypt(block: Block): void;
}

// V8 builds the address and length of an array into the code if it knows the array to be constant. A bundler turns a
// module's `const` into `var`, so the constants stand in a function. In a loop, an array needs a local name too.
export const Aes128: new () => Aes128 = (() => {
  // Each array takes a register, so the round keys in use stand behind a table. Behind them is what the counters have
  // in common (see `xorKeystream`): four columns after two rounds, and the first column after one.
  const KEYS = 256;
  const LAST = KEYS + 40;
  const COMMON = KEYS + 44;
  const sBox = new Uint8Array(256);
  const inverseSBox = new Uint8Array(256);
  const firstRowAndKeys = new Int32Array(COMMON + 5);
  const thirdRow = new Int32Array(256);
  fillTables(sBox, inverseSBox, firstRowAndKeys, thirdRow);

  /** Counter mode from where `xorKeystream` has left it. */
  function xorBlocks(lastByte: number, data: DataView, offset: number, count: number): void {
    const box = sBox;
    const row0 = firstRowAndKeys;
    const keys = firstRowAndKeys;
    const row2 = thirdRow;
    for (let block = 0; block < count; block++) {
      const byte = ((lastByte + block) ^ ((keys[KEYS + 3] as number) >>> 24)) & 255;
      const varying = (keys[COMMON + 4] as number) ^ nextRow(row2[byte] as number);
      let a = (keys[COMMON] as number) ^ (row0[varying & 255] as number);
      let b = (keys[COMMON + 1] as number) ^ nextRow(row2[varying >>> 24] as number);
      let c = (keys[COMMON + 2] as number) ^ (row2[(varying >>> 16) & 255] as number);
      let d = (keys[COMMON + 3] as number) ^ nextRow(row0[(varying >>> 8) & 255] as number);
      // With the loop's test at the top, V8 runs out of registers.
      let key = KEYS + 12;
      do {
        const nextA = mix(row0, row2, a, b, c, d) ^ (keys[key] as number);
        const nextB = mix(row0, row2, b, c, d, a) ^ (keys[key + 1] as number);
        const nextC = mix(row0, row2, c, d, a, b) ^ (keys[key + 2] as number);
        d = mix(row0, row2, d, a, b, c) ^ (keys[key + 3] as number);
        a = nextA;
        b = nextB;
        c = nextC;
        key += 4;
      } while (key < LAST);
      const at = offset + 16 * block;
      xorWord(data, at, substitute(box, a, b, c, d) ^ (keys[LAST] as number));
      xorWord(data, at + 4, substitute(box, b, c, d, a) ^ (keys[LAST + 1] as number));
      xorWord(data, at + 8, substitute(box, c, d, a, b) ^ (keys[LAST + 2] as number));
      xorWord(data, at + 12, substitute(box, d, a, b, c) ^ (keys[LAST + 3] as number));
    }
  }

  return class {
    readonly #roundKeys = new Int32Array(44);

    setKey(source: DataView, offset: number): void {
      const keys = this.#roundKeys;
      for (let index = 0; index < 4; index++) keys[index] = source.getInt32(offset + 4 * index, true);
      let word = keys[3] as number;
      for (let index = 4, constant = 1; index < 44; index++) {
        if ((index & 3) === 0) {
          word = rotate(substitute(sBox, word, word, word, word), 8) ^ constant;
          constant = double(constant);
        }
        word ^= keys[index - 4] as number;
        keys[index] = word;
      }
    }

    xorKeystream(counter: Block, data: DataView, offset: number, count: number): void {
      const last = (counter[3] as number) >>> 24;
      if (last + count > 256) throw new RangeError("The counter's last byte would wrap.");
      const row0 = firstRowAndKeys;
      const row2 = thirdRow;
      const keys = this.#roundKeys;
      row0.set(keys, KEYS);

      // That byte reaches one look-up of the first round and four of the second. The rest is done once, and for that
      // the varying look-ups are made with zero and then taken out again.
      const zero0 = row0[0] as number;
      const zero2 = row2[0] as number;
      const s0 = (counter[0] as number) ^ (keys[0] as number);
      const s1 = (counter[1] as number) ^ (keys[1] as number);
      const s2 = (counter[2] as number) ^ (keys[2] as number);
      const s3 = (counter[3] as number) ^ (keys[3] as number);
      row0[COMMON + 4] = mix(row0, row2, s0, s1, s2, 0) ^ nextRow(zero2) ^ (keys[4] as number);
      const first1 = mix(row0, row2, s1, s2, s3, s0) ^ (keys[5] as number);
      const first2 = mix(row0, row2, s2, s3, s0, s1) ^ (keys[6] as number);
      const first3 = mix(row0, row2, s3, s0, s1, s2) ^ (keys[7] as number);
      row0[COMMON] = mix(row0, row2, 0, first1, first2, first3) ^ zero0 ^ (keys[8] as number);
      row0[COMMON + 1] = mix(row0, row2, first1, first2, first3, 0) ^ nextRow(zero2) ^ (keys[9] as number);
      row0[COMMON + 2] = mix(row0, row2, first2, first3, 0, first1) ^ zero2 ^ (keys[10] as number);
      row0[COMMON + 3] = mix(row0, row2, first3, 0, first1, first2) ^ nextRow(zero0) ^ (keys[11] as number);
      xorBlocks(last, data, offset, count);
    }

    decrypt(block: Block): void {
      const box = inverseSBox;
      const keys = this.#roundKeys;
      for (let column = 0; column < 4; column++)
        block[column] = (block[column] as number) ^ (keys[40 + column] as number);
      for (let key = 36; key >= 0; key -= 4) {
        let a = block[0] as number;
        let b = block[1] as number;
        let c = block[2] as number;
        let d = block[3] as number;
        for (let column = 0; column < 4; column++) {
          const word = substitute(box, a, d, c, b) ^ (keys[key + column] as number);
          block[column] = key > 0 ? unmix(word) : word;
          const turned = a;
          a = b;
          b = c;
          c = d;
          d = turned;
        }
      }
    }
  };
})();
