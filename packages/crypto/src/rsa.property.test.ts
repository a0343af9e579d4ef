import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import {
  derInteger,
  derSequence,
  equal,
  generateRsaKey,
  importRsaKey,
  parseRsaPublicKey,
  signBareRsa,
  toHex,
  verifyBareRsa,
} from "./index.ts";

/** The largest modulus, in bytes. */
const LIMIT = 1024;
const key = await generateRsaKey(1024);
const write = ({ modulus, exponent }) => derSequence(derInteger(modulus), derInteger(exponent));
const odd = (bits) => fc.bigInt({ min: 2n, max: 2n ** bits - 1n }).map((number) => number | 1n);

test("a public key is read as it was written", () => {
  const property = fc.property(fc.record({ modulus: odd(8192n), exponent: odd(40n) }), (numbers) => {
    expect(parseRsaPublicKey(write(numbers))).toMatchObject({ ...numbers });
  });
  fc.assert(property);
});

test("a damaged public key is refused, or is the one encoding of its numbers", async () => {
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const der = mutate(key.publicKey.der);
    const { value, code } = await outcomeOf(LIMIT, () => parseRsaPublicKey(der));
    if (code) expect(code).toBe("malformed");
    else expect(toHex(write(value))).toBe(toHex(der));
  });
  await fc.assert(property, runs(500));
});

test("a damaged private key is refused, or is still the same key", async () => {
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const pkcs8 = mutate(key.pkcs8);
    const { value, code } = await outcomeOf(LIMIT, () => importRsaKey(pkcs8));
    if (code) expect(code).toBe("malformed");
    else expect(value.publicKey.modulus).toBe(key.publicKey.modulus);
  });
  await fc.assert(property, runs(500));
});

test("a signature verifies only while it and its payload are unchanged", () => {
  const payload = new Uint8Array(32).fill(7);
  const signature = signBareRsa(key, payload);
  expect(verifyBareRsa(key.publicKey, payload, signature)).toBe(true);
  const property = fc.property(mutator, (mutate) => {
    expect(verifyBareRsa(key.publicKey, mutate(payload), signature)).toBe(equal(mutate(payload), payload));
    expect(verifyBareRsa(key.publicKey, payload, mutate(signature))).toBe(equal(mutate(signature), signature));
  });
  fc.assert(property, runs(200));
});
