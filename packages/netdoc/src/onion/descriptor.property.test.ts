import { concat } from "@tearless/base";
import { ed25519FromSeed, importX25519, toByteString, utf8 } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { formatObject, unpaddedBase64 } from "../items.ts";
import { openDescriptor } from "./descriptor.ts";
import { openLayer, sealLayer } from "./descriptor-encryption.ts";
import { OnionIdentity } from "./identity.ts";
import { MAX_ONION_DESCRIPTOR_SIZE as LIMIT, SIGNATURE_PREFIX, verifyOuterDescriptor } from "./outer-descriptor.ts";
import { innerLayer, writeOnionDescriptor } from "./write-descriptor.ts";

const filled = (byte) => new Uint8Array(32).fill(byte);
const now = Date.UTC(2030, 0);
const identity = await (await OnionIdentity.fromSeed(filled(1))).blind({ number: 21_915, length: 1440 });
const [signingKey, clientKey] = [await ed25519FromSeed(filled(2)), await importX25519(filled(3))];
const checks = { ...identity, now, clientKey };
const points = [4, 8].map((byte) => ({
  specifiers: [{ type: 2, value: filled(byte).slice(0, 20) }],
  ntorKey: filled(byte + 1),
  authKey: filled(byte + 2),
  encryptionKey: filled(byte + 3),
}));
const content = { identity, signingKey, now, revisionCounter: 7n, introductionPoints: points, increment: 31 };

const inner = utf8(await innerLayer(content, signingKey));
const written = await writeOnionDescriptor({ ...content, clients: [clientKey.publicKey] });
const layer = (name) => ({ ...identity, name, revisionCounter: content.revisionCounter });
const middle = await openLayer(layer("superencrypted"), (await verifyOuterDescriptor(written, { now })).superencrypted);

/** The text with this content in place of its encrypted one, and nothing after that. It has no padding. */
async function sealInto(text, name, plaintext) {
  const sealed = formatObject("MESSAGE", await sealLayer(layer(name), plaintext));
  return utf8(`${toByteString(text).split("-----BEGIN MESSAGE")[0]}${sealed}\n`);
}
async function sign(text) {
  const signature = await signingKey.sign(concat(utf8(SIGNATURE_PREFIX), text));
  return concat(text, utf8(`signature ${unpaddedBase64(signature)}\n`));
}
const aroundMiddle = async (text) => sign(await sealInto(written, "superencrypted", text));
const plainMiddle = (text) =>
  sealInto(utf8(toByteString(middle).replace(/(auth-client .*\n)+/, "$1")), "encrypted", text);
const aroundInner = async (text) => aroundMiddle(await plainMiddle(text));
const open = (bytes) => outcomeOf(LIMIT, () => openDescriptor(bytes, checks));
const REFUSED = /^(malformed|descriptor-invalid|onion-key-wrong)$/;

test("a descriptor gives back what it was written with", async () => {
  const key = fc.uint8Array({ minLength: 32, maxLength: 32 });
  const specifier = fc.record({ type: fc.nat(255), value: fc.uint8Array({ maxLength: 40 }) });
  const specifiers = fc.array(specifier, { minLength: 1, maxLength: 4 });
  const fields = fc.record({
    revisionCounter: fc.bigInt(0n, 2n ** 64n - 1n),
    increment: fc.option(fc.integer({ min: 1, max: 255 }), { nil: undefined }),
    introductionPoints: fc.array(fc.record({ specifiers, ntorKey: key, authKey: key, encryptionKey: key }), {
      maxLength: 3,
    }),
  });
  const property = fc.asyncProperty(fields, fc.constantFrom(undefined, [clientKey.publicKey]), async (own, clients) => {
    expect((await open(await writeOnionDescriptor({ ...content, ...own, clients }))).value).toMatchObject(own);
  });
  await fc.assert(property, runs(12));
});

test("a descriptor that was damaged after signing is the same, or is refused", async () => {
  const sample = await aroundInner(inner);
  const { value: expected } = await open(sample);
  expect(expected.introductionPoints).toEqual(points);
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const { value, code } = await open(mutate(sample));
    if (value) expect(value).toEqual(expected);
    else expect(code).toMatch(REFUSED);
  });
  await fc.assert(property, runs(150));
});

test("a damaged outer layer that is well signed keeps its keys, or is refused", async () => {
  const sample = await sealInto(written, "superencrypted", utf8("x"));
  const verify = (bytes) => outcomeOf(LIMIT, () => verifyOuterDescriptor(bytes, { now }));
  const keys = { blindedKey: identity.blindedKey, signingKey: signingKey.publicKey };
  expect((await verify(await sign(sample))).value).toMatchObject(keys);
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const { value, code } = await verify(await sign(mutate(sample)));
    if (value) expect(value).toMatchObject(keys);
    else expect(code).toMatch(REFUSED);
  });
  await fc.assert(property, runs(100));
});

test("a damaged middle layer that is well sealed gives the same points, or is refused", async () => {
  expect((await open(await aroundMiddle(middle))).value.introductionPoints).toEqual(points);
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const { value, code } = await open(await aroundMiddle(mutate(middle)));
    if (value) expect(value.introductionPoints).toEqual(points);
    else expect(code).toMatch(REFUSED);
  });
  await fc.assert(property, runs(50));
});

test("a damaged inner layer that is well sealed gives only certified keys, or is refused", async () => {
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const { value, code } = await open(await aroundInner(mutate(inner)));
    if (!value) expect(code).toMatch(REFUSED);
    for (const { authKey, encryptionKey } of value?.introductionPoints ?? []) {
      expect(points.map((point) => point.authKey)).toContainEqual(authKey);
      // X25519 ignores the top bit.
      expect(points.map((point) => point.encryptionKey)).toContainEqual(
        encryptionKey.with(31, encryptionKey[31] & 127),
      );
    }
  });
  await fc.assert(property, runs(60));
});
