import { concat, HOUR } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import {
  isCrossCertificateSignedBy,
  isEd25519CertificateSignedBy,
  parseCrossCertificate,
  parseEd25519Certificate,
  writeCrossCertificate,
  writeEd25519Certificate,
} from "./ed25519-certificate.ts";
import { serverDescriptorDigest, splitServerDescriptors } from "./full-consensus.ts";
import { parseServerDescriptor, verifyServerDescriptor } from "./server-descriptor.ts";
import { makeDescriptor, makeDescriptorKeys, newSigner } from "./testing/made-up-descriptor.ts";
import { bytesOf } from "./testing/made-up-directory.ts";

const LIMIT = 16 * 1024;
const keys = await makeDescriptorKeys();
const options = { lines: ["or-address [2001:db8::1]:443", "family a b"], familyKey: await newSigner() };
const sample = await makeDescriptor(keys, options);
const verify = (bytes) => outcomeOf(LIMIT, () => verifyServerDescriptor(parseServerDescriptor(bytes), Date.now()));

describe("a server descriptor", () => {
  test("that is damaged on the way is refused, or says the same", async () => {
    const { value: whole } = await verify(sample);
    expect(whole.fingerprint).toBe(keys.fingerprint);
    const property = fc.asyncProperty(mutator, async (mutate) => {
      const { value = whole } = await verify(mutate(sample));
      expect(value).toEqual(whole);
    });
    await fc.assert(property, runs(300));
  });

  test("that its relay damages and then signs is refused, or names that relay's keys", async () => {
    const property = fc.asyncProperty(mutator, async (mutate) => {
      const edit = (text) => toByteString(mutate(bytesOf(text)));
      const { value } = await verify(await makeDescriptor(keys, { ...options, edit }));
      if (value)
        expect(value).toMatchObject({ fingerprint: keys.fingerprint, ed25519Identity: keys.identity.publicKey });
    });
    await fc.assert(property, runs(50));
  });

  test("has its digest in a damaged reply only if its signed part is whole", async () => {
    const signed = toByteString(parseServerDescriptor(sample).rsa.signedPart);
    const digest = await serverDescriptorDigest(sample);
    const property = fc.asyncProperty(mutator, async (mutate) => {
      const { value = [] } = await outcomeOf(LIMIT, () => splitServerDescriptors(mutate(concat(sample, sample)), 2));
      for (const bytes of value) {
        const found = await outcomeOf(LIMIT, () => serverDescriptorDigest(bytes));
        if (found.value) expect([found.value, toByteString(bytes).startsWith(signed)]).toEqual([digest, true]);
      }
    });
    await fc.assert(property, runs(200));
  });
});

describe("a certificate is read back, and once damaged is signed only if it says the same", () => {
  const key = fc.uint8Array({ minLength: 32, maxLength: 32 });
  const expires = fc.nat(2 ** 32 - 1).map((hours) => hours * HOUR);

  async function check(content, bytes, mutate, parse, isSigned) {
    const whole = parse(bytes);
    expect([whole, await isSigned(whole)]).toMatchObject([content, true]);
    const { value } = await outcomeOf(LIMIT, () => parse(mutate(bytes)));
    if (value && (await isSigned(value))) expect(toByteString(value.signedPart)).toBe(toByteString(whole.signedPart));
  }

  test("Ed25519", async () => {
    const contents = fc.record({ type: fc.nat(255), certifiedKey: key, expires });
    const property = fc.asyncProperty(contents, fc.boolean(), mutator, async (content, includeSigningKey, mutate) => {
      const bytes = await writeEd25519Certificate({ ...content, includeSigningKey }, keys.identity);
      await check(content, bytes, mutate, parseEd25519Certificate, (each) =>
        isEd25519CertificateSignedBy(each, keys.identity.publicKey),
      );
    });
    await fc.assert(property, runs(60));
  });

  test("RSA to Ed25519", async () => {
    const property = fc.asyncProperty(
      fc.record({ ed25519Identity: key, expires }),
      mutator,
      async (content, mutate) => {
        const bytes = await writeCrossCertificate(content, keys.rsa);
        await check(content, bytes, mutate, parseCrossCertificate, (each) =>
          isCrossCertificateSignedBy(each, keys.rsa.publicKey),
        );
      },
    );
    await fc.assert(property, runs(40));
  });
});
