import { createCipheriv, createDecipheriv } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Aes128 } from "./aes-128.ts";
import { fromHex, toHex } from "./encodings.ts";

const sixteen = fc.uint8Array({ minLength: 16, maxLength: 16 });
const aes = new Aes128();
const setKey = (key) => aes.setKey(new DataView(key.buffer), 0);

test("matches FIPS 197, appendix C.1, both ways", () => {
  setKey(fromHex("000102030405060708090a0b0c0d0e0f"));
  const block = new Uint8Array(16);
  aes.xorKeystream(
    new Int32Array(fromHex("00112233445566778899aabbccddeeff").buffer),
    new DataView(block.buffer),
    0,
    1,
  );
  expect(toHex(block)).toBe("69c4e0d86a7b0430d8cdb78070b4c55a");
  aes.decrypt(new Int32Array(block.buffer));
  expect(toHex(block)).toBe("00112233445566778899aabbccddeeff");
});

test("agrees with OpenSSL under changing keys, at an odd offset", () => {
  fc.assert(
    fc.property(sixteen, sixteen, fc.integer({ min: 1, max: 40 }), (key, counter, wanted) => {
      const count = Math.min(wanted, 256 - counter[15]);
      const data = new Uint8Array(16 * count + 2).fill(7);
      const expected = createCipheriv("aes-128-ctr", key, counter).update(data.subarray(1, -1));
      setKey(key);
      aes.xorKeystream(new Int32Array(counter.buffer), new DataView(data.buffer), 1, count);
      expect(toHex(data)).toBe(`07${toHex(expected)}07`);

      const block = counter.slice();
      aes.decrypt(new Int32Array(block.buffer));
      expect(toHex(block)).toBe(
        toHex(createDecipheriv("aes-128-ecb", key, null).setAutoPadding(false).update(counter)),
      );
    }),
    { seed: 1, numRuns: 500 },
  );
});

test("keeps its key while another cipher works", () => {
  fc.assert(
    fc.property(sixteen, sixteen, sixteen, (first, second, counter) => {
      const users = [first, second].map((key) => ({ key, own: new Aes128() }));
      for (const { key, own } of users) own.setKey(new DataView(Uint8Array.of(9, ...key).buffer), 1);
      for (const { key, own } of [...users, ...users]) {
        const expected = Uint8Array.from(createCipheriv("aes-128-ecb", key, null).update(counter));
        const back = expected.slice();
        own.decrypt(new Int32Array(back.buffer));
        expect(toHex(back)).toBe(toHex(counter));

        const block = new Uint8Array(16);
        own.xorKeystream(new Int32Array(counter.buffer), new DataView(block.buffer), 0, 1);
        expect(toHex(block)).toBe(toHex(expected));
      }
    }),
    { seed: 1, numRuns: 50 },
  );
});

test("refuses a counter that would repeat", () => {
  expect(() => aes.xorKeystream(Int32Array.of(0, 0, 0, -1), new DataView(new ArrayBuffer(32)), 0, 2)).toThrow(/wrap/);
});
