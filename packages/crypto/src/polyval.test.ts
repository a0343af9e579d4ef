import { polyval } from "@noble/ciphers/_polyval.js";
import fc from "fast-check";
import { expect, test } from "vitest";
import { fromHex, toHex } from "./encodings.ts";
import { Polyval } from "./polyval.ts";

const hasher = new Polyval();
function hash(key, data) {
  const result = new Int32Array(4);
  hasher.setKey(new DataView(key.buffer), 0);
  hasher.hash(new DataView(data.buffer), 0, data.length / 16, result);
  return toHex(new Uint8Array(result.buffer));
}

test("matches RFC 8452, appendix A", () => {
  const data = fromHex("4f4f95668c83dfb6401762bb2d01a262d1a24ddd2721d006bbe45f20d3c9f362");
  expect(hash(fromHex("25629347589242761d31f826ba4b757b"), data)).toBe("f7a3b47b846119fae5b7866cf5e5b77e");
});

test("agrees with noble under changing keys", () => {
  const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });
  fc.assert(
    fc.property(bytes(16), bytes(512), (key, data) => {
      expect(hash(key, data)).toBe(toHex(polyval(data, key)));
    }),
    { seed: 1, numRuns: 200 },
  );
});

test("agrees with noble on single blocks, before and after it makes the whole table", () => {
  const block = fc.uint8Array({ minLength: 16, maxLength: 16 });
  fc.assert(
    fc.property(block, fc.array(block, { minLength: 12, maxLength: 12 }), (key, blocks) => {
      const result = new Int32Array(4);
      hasher.setKey(new DataView(key.buffer), 0);
      for (const data of blocks) {
        hasher.hash(new DataView(data.buffer), 0, 1, result);
        expect(toHex(new Uint8Array(result.buffer))).toBe(toHex(polyval(data, key)));
      }
    }),
    { seed: 1, numRuns: 50 },
  );
});

test("agrees with noble when hashers take turns, with and without a table of their own", () => {
  const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });
  const step = fc.record({
    which: fc.nat(2),
    newKey: fc.oneof({ arbitrary: fc.constant(undefined), weight: 5 }, { arbitrary: bytes(16), weight: 1 }),
    data: fc.oneof(bytes(16), bytes(48)),
  });
  fc.assert(
    fc.property(fc.array(step, { minLength: 60, maxLength: 60 }), (steps) => {
      const users = [0, 1, 2].map(() => ({ own: new Polyval(), key: undefined }));
      const result = new Int32Array(4);
      for (const { which, newKey, data } of steps) {
        const user = users[which];
        if (newKey || !user.key) {
          user.key = newKey ?? data.slice(0, 16);
          user.own.setKey(new DataView(Uint8Array.of(9, ...user.key).buffer), 1);
        }
        user.own.hash(new DataView(Uint8Array.of(9, ...data).buffer), 1, data.length / 16, result);
        expect(toHex(new Uint8Array(result.buffer))).toBe(toHex(polyval(data, user.key)));
      }
    }),
    { seed: 1, numRuns: 50 },
  );
});
