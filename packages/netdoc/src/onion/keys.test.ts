import { ed25519 } from "@noble/curves/ed25519.js";
import { concat } from "@tearless/base";
import { fromHex, toHex, utf8, verifyEd25519 } from "@tearless/crypto";
import { expect, test } from "vitest";
import { formatOnionAddress, parseOnionAddress, toBase32 } from "./address.ts";
import { blindPublicKey, blindSecretKey } from "./blinding.ts";
import { encryptInOrder, OnionIdentity } from "./identity.ts";
import * as files from "./key-files.ts";
import { hash } from "./primitives.ts";

// From test_build_address in C tor's test_hs_common.c. The key is that of RFC 8032's first test.
const SEED = fromHex("9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60");
const KEY = fromHex("d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a");
const ADDRESS = "25njqamcweflpvkl73j4szahhihoc4xt3ktcgjnpaingr5yhkenl5sid.onion";
const PERIOD = { number: 1234, length: 1440, sharedRandom: new Uint8Array(32), sharedRandomSince: 1e9 };

const failure = (code, text = "") => expect.objectContaining({ code, message: expect.stringContaining(text) });

test("a seed gives C tor's address", async () => {
  expect(await OnionIdentity.fromSeed(SEED)).toEqual({ address: ADDRESS, publicKey: KEY });
});

test.for([ADDRESS, ADDRESS.toUpperCase(), `www.a.${ADDRESS}`, `${ADDRESS}.`])("reads %s", (host) => {
  expect(parseOnionAddress(host)).toEqual({ address: ADDRESS, publicKey: KEY });
});

const four = Uint8Array.of(4);
const withTorsion = ed25519.Point.fromBytes(KEY).add(ed25519.Point.fromBytes(new Uint8Array(32)));
test.for([
  ["does not end in .onion", `${ADDRESS}.example`],
  ["needs 56", ADDRESS.slice(1)],
  ["needs 56", `1${ADDRESS.slice(1)}`],
  ["needs 56", ADDRESS.replace("k", "\u212a")],
  ["checksum", `3${ADDRESS.slice(1)}`],
  ["version", `${toBase32(concat(KEY, hash(".onion checksum", KEY, four).subarray(0, 2), four))}.onion`],
  ["no service", formatOnionAddress(new Uint8Array(withTorsion.toBytes()))],
  ["no service", formatOnionAddress(new Uint8Array(32).with(0, 1))],
  ["no service", formatOnionAddress(new Uint8Array(32).with(0, 2))],
])("refuses an address: %s (%#)", ([problem, host]) => {
  expect(() => parseOnionAddress(host)).toThrow(failure("onion-address-invalid", problem));
});

test("tells a version 2 address apart", () => {
  expect(() => parseOnionAddress("www.abcdefghij234567.onion")).toThrow(failure("onion-address-v2"));
});

// From key_blinding_testvec in Arti's tor-hscrypto, which has them from C tor.
test("blinds both keys to the published answers", async () => {
  const secret = fromHex(
    "d8c7ff0e31295b66540d789af3e3df992038a9592eea01d8b7cba06d6e66d1594d6167696320576f7264733a20737065697373636f62616c742062697669756d",
  );
  const identity = OnionIdentity.fromExpanded(secret);
  expect(toHex(identity.publicKey)).toBe("833990b085c1a688c1d4c8b1f6b56afaf5a2eca674449e1d704f83765ccb7bc6");
  const { blindedKey, subcredential } = blindPublicKey(identity.publicKey, PERIOD);
  expect(toHex(blindedKey)).toBe("3a50bf210e8f9ee955ae0014f7a6917fb65ebf098a86305abb508d1a7291b6d5");
  expect(toHex(subcredential)).toBe("635d55907816e8d76398a675a50b1c2f3e36b42a5ca77ba3a0441285161ae07d");
  expect(toHex(await blindSecretKey(secret, identity.publicKey, PERIOD))).toBe(
    "a958dc83ac885f6814c67035de817a2c604d5d2f715282079448f789b656350b4540fe1f80aa3f7e91306b7bf7a8e367293352b14a29fdcc8c19f3558075524b",
  );
  const { signer } = await identity.blind(PERIOD);
  expect(await verifyEd25519(blindedKey, utf8("text"), await signer.sign(utf8("text")))).toBe(true);
});

test("encrypts counters as C tor's test_crypto_ope.c expects", async () => {
  const key = fromHex("19e05891d55232c08c2cad91d612fdb9cbd6691949a0742434a76c80bc6992fe");
  expect([await encryptInOrder(key, 7110), await encryptInOrder(key, 123122)]).toEqual([234966492n, 4036781069n]);
});

test("a revision counter grows each second, and is defined for any clock", async () => {
  const { revisionCounter } = await (await OnionIdentity.fromSeed(SEED)).blind(PERIOD);
  const counters = await Promise.all([0, 1e9 + 1000, 1e9 + 2000, 1e9 + 3000, 1e14].map(revisionCounter));
  for (let index = 1; index < counters.length; index++) expect(counters[index]).toBeGreaterThan(counters[index - 1]);
});

test("a secret key file is read back, and any other bytes are refused", async () => {
  const file = files.formatSecretKeyFile(await OnionIdentity.fromSeed(SEED));
  expect(files.parseSecretKeyFile(file).address).toBe(ADDRESS);
  for (const bad of [file.subarray(1), file.with(13, 0), file.slice().fill(0, 32)]) {
    expect(() => files.parseSecretKeyFile(bad)).toThrow(failure("bad-argument"));
  }
});

test("reads and writes clients' keys, and never shows one in an error", () => {
  // The pair of forms is from the tests of Arti's hsdesc.rs.
  const text = "SDZNMD4RP4SCH4EYTTUZPFRZINNFWAOPPKZ6BINZAC7LREV24RBQ";
  const secretKey = fromHex("90f2d60f917f2423f0989ce9979639435a5b01cf7ab3e0a1b900beb892bae443");
  const line = `${ADDRESS.slice(0, 56)}:descriptor:x25519:${text}`;
  expect(files.parseClientKey(`descriptor:x25519:${text.toLowerCase()}\n`)).toEqual(secretKey);
  expect(files.parseAuthPrivate(`${line}\n`)).toEqual({ address: ADDRESS, secretKey });
  expect(files.formatAuthPrivate({ address: ADDRESS, secretKey })).toBe(line);
  const discreet = expect.objectContaining({ code: "bad-argument", message: expect.not.stringContaining("SDZN") });
  for (const bad of [text, line.slice(0, -1), `${line}:descriptor:x25519:`]) {
    expect(() => files.parseAuthPrivate(bad)).toThrow(discreet);
  }
  for (const bad of [`descriptor:rsa:${text}`, "A".repeat(52)])
    expect(() => files.parseClientKey(bad)).toThrow(discreet);
});
