import { fromByteString, toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { formatOnionAddress, fromBase32, parseOnionAddress, toBase32 } from "./address.ts";
import { OnionIdentity } from "./identity.ts";
import {
  formatAuthPrivate,
  formatClientKey,
  formatSecretKeyFile,
  parseAuthPrivate,
  parseClientKey,
  parseSecretKeyFile,
} from "./key-files.ts";

const LIMIT = 4096;
const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });
const key = bytes(32).filter((each) => each.some(Boolean));
const identity = await OnionIdentity.fromSeed(new Uint8Array(32).fill(1));
const { address, publicKey } = identity;
const damaged = (mutate, text) => toByteString(mutate(fromByteString(text)));

test("base 32 gives its bytes back, in either case", () => {
  const property = fc.property(fc.uint8Array({ maxLength: 70 }), (data) => {
    for (const text of [toBase32(data), toBase32(data).toUpperCase()])
      expect(fromBase32(text, data.length)).toEqual(data);
  });
  fc.assert(property);
});

test("a service's address and key file give its key back", async () => {
  const property = fc.asyncProperty(bytes(32), fc.constantFrom("", "www.", "a.onion."), async (seed, prefix) => {
    const own = await OnionIdentity.fromSeed(seed);
    const expected = { address: own.address, publicKey: own.publicKey };
    expect(parseOnionAddress(`${prefix}${own.address.toUpperCase()}.`)).toEqual(expected);
    expect(parseSecretKeyFile(formatSecretKeyFile(own)).exportExpanded()).toEqual(own.exportExpanded());
  });
  await fc.assert(property, runs(20));
});

test("any key with a good checksum gives that key, or is refused", async () => {
  const property = fc.asyncProperty(bytes(32), async (claimed) => {
    const { value, code } = await outcomeOf(LIMIT, () => parseOnionAddress(formatOnionAddress(claimed)));
    expect(value?.publicKey ?? code).toEqual(value ? claimed : "onion-address-invalid");
  });
  await fc.assert(property, runs(60));
});

test("a damaged address names the same service, or is refused", async () => {
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const { value, code } = await outcomeOf(LIMIT, () => parseOnionAddress(damaged(mutate, `www.${address}`)));
    if (value) expect(value).toEqual({ address, publicKey });
    else expect(code).toMatch(/^onion-address-(invalid|v2)$/);
  });
  await fc.assert(property, runs(300));
});

test("a client's key and authorization give their parts back", () => {
  const property = fc.property(key, (secretKey) => {
    expect(parseClientKey(`${formatClientKey(secretKey)}\n`)).toEqual(secretKey);
    expect(parseAuthPrivate(formatAuthPrivate({ address, secretKey }))).toEqual({ address, secretKey });
  });
  fc.assert(property, runs(20));
});

test("a damaged key file gives a key of the right length, or is refused", async () => {
  const secretKey = new Uint8Array(32).fill(7);
  const parsers = fc.constantFrom(
    (mutate) => parseClientKey(damaged(mutate, formatClientKey(secretKey))),
    (mutate) => parseAuthPrivate(damaged(mutate, formatAuthPrivate({ address, secretKey }))).secretKey,
    (mutate) => parseSecretKeyFile(mutate(formatSecretKeyFile(identity))).publicKey,
  );
  const property = fc.asyncProperty(parsers, mutator, async (parse, mutate) => {
    const { value, code } = await outcomeOf(LIMIT, () => parse(mutate));
    expect(value?.length ?? code).toBe(value ? 32 : "bad-argument");
  });
  await fc.assert(property, runs(200));
});
