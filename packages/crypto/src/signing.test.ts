import { createHash, createPrivateKey, createPublicKey, generateKeyPairSync, privateEncrypt } from "node:crypto";
import { expect, test } from "vitest";
import { derObjectIdentifier, derTime } from "./der-writer.ts";
import { ed25519FromExpanded, ed25519FromSeed, verifyEd25519 } from "./ed25519.ts";
import { fromHex, toByteString, toHex } from "./encodings.ts";
import { randomBytes } from "./random.ts";
import { generateRsaKey, importRsaKey, signBareRsa } from "./rsa-private.ts";

const rsa = await generateRsaKey(1024);
const inOpenssl = ({ pkcs8 }) => createPrivateKey({ key: Buffer.from(pkcs8), format: "der", type: "pkcs8" });

test.each([1024, 1025, 2048])("a bare RSA signature with %i bits is the one that OpenSSL makes", async (bits) => {
  const key = await generateRsaKey(bits);
  const theirs = inOpenssl(key);
  expect(toHex(key.publicKey.der)).toBe(
    createPublicKey(theirs).export({ type: "pkcs1", format: "der" }).toString("hex"),
  );
  for (const length of [1, 20, 32, 52, Math.ceil(key.publicKey.bits / 8) - 11]) {
    const payload = randomBytes(length);
    expect(toHex(signBareRsa(key, payload))).toBe(privateEncrypt(theirs, payload).toString("hex"));
  }
});

test("refuses a payload that leaves too little padding", () => {
  expect(() => signBareRsa(rsa, randomBytes(118))).toThrow(RangeError);
});

test("withholds a signature that the public key does not verify", async () => {
  const { publicKey } = await generateRsaKey(1024);
  expect(() => signBareRsa({ ...rsa, publicKey }, randomBytes(20))).toThrow(/came out wrong/);
});

test("refuses an RSA key that is changed in any of its numbers, cut short, or of another algorithm", () => {
  const ec = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ type: "pkcs8", format: "der" });
  const keys = [rsa.pkcs8.subarray(0, -1), new Uint8Array(ec)];
  for (let at = 40; at < rsa.pkcs8.length; at++) keys.push(rsa.pkcs8.with(at, rsa.pkcs8[at] ^ 2));
  for (const key of keys) expect(() => importRsaKey(key)).toThrow(expect.objectContaining({ code: "malformed" }));
});

function expand(seed) {
  const secret = new Uint8Array(createHash("sha512").update(seed).digest());
  return secret.with(0, secret[0] & 248).with(31, (secret[31] & 127) | 64);
}

test.each([
  ["a seed", ed25519FromSeed],
  ["an expanded key", (seed) => ed25519FromExpanded(expand(seed))],
])("Ed25519 from %s gives test 2 of RFC 8032", async (_, make) => {
  const signer = await make(fromHex("4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb"));
  expect(toHex(signer.publicKey)).toBe("3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c");
  expect(toHex(await signer.sign(fromHex("72")))).toBe(
    "92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00",
  );
});

test("an expanded key signs with a scalar that is not clamped, as a blinded one is not", async () => {
  const signer = ed25519FromExpanded(randomBytes(64).with(0, 7).with(31, 255));
  const message = randomBytes(100);
  expect(await verifyEd25519(signer.publicKey, message, await signer.sign(message))).toBe(true);
});

test("writes identifiers in base 128, and years from 2050 with four digits", () => {
  expect(toHex(derObjectIdentifier("1.2.840.113549.1.1.1"))).toBe("06092a864886f70d010101");
  expect(toByteString(derTime(Date.UTC(2050, 0) - 1))).toBe("\x17\x0d491231235959Z");
  expect(toByteString(derTime(Date.UTC(2050, 0)))).toBe("\x18\x0f20500101000000Z");
});
