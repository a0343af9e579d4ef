import { createCipheriv } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { AesCtr, randomBytes } from "./index.ts";

test.each([
  [16, 1],
  [16, 90],
  [32, 700],
])("a %i-byte key gives OpenSSL's keystream when it pauses every %i cells", async (keyLength, burst) => {
  const key = randomBytes(keyLength);
  const data = new Uint8Array(509 * 3000);
  const expected = createCipheriv(`aes-${keyLength * 8}-ctr`, key, new Uint8Array(16)).update(data);
  const cipher = new AesCtr(key);
  for (let cell = 0; cell < 3000; cell++) {
    cipher.apply(data.subarray(cell * 509, (cell + 1) * 509));
    if (cell % burst === 0) await setImmediate();
  }
  expect(expected.equals(data)).toBe(true);
});

test("a cipher that has given its keystream up to busier ones goes on where it was", async ({ onTestFinished }) => {
  vi.useFakeTimers({ toFake: ["performance"], now: Date.now() });
  onTestFinished(() => vi.useRealTimers());
  const encrypt = vi.spyOn(crypto.subtle, "encrypt");
  const key = randomBytes(16);
  const expected = createCipheriv("aes-128-ctr", key, new Uint8Array(16)).update(new Uint8Array(80_006));
  const ciphers = Array.from({ length: 100 }, () => ({ cipher: new AesCtr(key), data: new Uint8Array(80_006) }));
  vi.advanceTimersByTime(1e7);
  for (const { cipher, data } of ciphers) cipher.apply(data.subarray(0, 40_003));
  await vi.waitFor(() => expect(encrypt).toHaveBeenCalledTimes(64));
  vi.advanceTimersByTime(2000);
  for (const { cipher, data } of ciphers.reverse()) cipher.apply(data.subarray(40_003));
  expect(ciphers.filter(({ data }) => expected.equals(data))).toHaveLength(100);
});

test("an idle cipher gives its keystream up as soon as one other is busy", async ({ onTestFinished }) => {
  vi.useFakeTimers({ toFake: ["performance"], now: Date.now() });
  onTestFinished(() => vi.useRealTimers());
  vi.advanceTimersByTime(2e7);
  const encrypt = vi.spyOn(crypto.subtle, "encrypt");
  /** The blocks from which the cipher had keystream made meanwhile. */
  async function carry(cipher, length) {
    encrypt.mockClear();
    cipher.apply(new Uint8Array(length));
    await vi.waitFor(() => expect(encrypt).toHaveBeenCalled());
    return encrypt.mock.calls.map(([{ counter }]) => Buffer.from(counter).readUInt32BE(12));
  }
  const [idle, other] = [new AesCtr(randomBytes(16)), new AesCtr(randomBytes(16))];
  const furthest = Math.max(...(await carry(idle, 400_000)));
  vi.advanceTimersByTime(2000);
  await carry(other, 40_000);
  expect(Math.min(...(await carry(idle, 100_000)))).toBeLessThan(furthest);
});
