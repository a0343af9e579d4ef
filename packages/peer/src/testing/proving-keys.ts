/** Real keys for many peers, quickly. Each RSA modulus is another pair out of one pool of primes, so none is secret. */

import { generatePrimeSync } from "node:crypto";
import { concat, DAY } from "@tearless/base";
import {
  derInteger,
  derSequence,
  digest,
  ed25519FromExpanded,
  ed25519FromSeed,
  fromHex,
  importRsaKey,
  importX25519,
  type RsaPrivateKey,
  randomBytes,
} from "@tearless/crypto";
import { Ed25519CertificateType, fingerprintOf, writeEd25519Certificate } from "@tearless/netdoc";
import type { RelayKeys } from "@tearless/relay";

const EXPONENT = 65537n;

function invert(value: bigint, modulus: bigint): bigint {
  const step = (a: bigint, b: bigint, x: bigint, y: bigint): bigint => (b ? step(b, a % b, y, x - (a / b) * y) : x);
  return (step(modulus, value, 0n, 1n) + modulus) % modulus;
}

function rsaKeyOf(p: bigint, q: bigint): RsaPrivateKey {
  const d = invert(EXPONENT, (p - 1n) * (q - 1n));
  const numbers = [0n, p * q, EXPONENT, d, p, q, d % (p - 1n), d % (q - 1n), invert(q, p)];
  const inner = derSequence(...numbers.map(derInteger));
  const octets = concat(Uint8Array.of(4, 0x82, inner.length >> 8, inner.length), inner);
  return importRsaKey(derSequence(derInteger(0n), fromHex("300d06092a864886f70d0101010500"), octets));
}

function* rsaKeys(): Generator<RsaPrivateKey, never> {
  const primes: bigint[] = [];
  for (;;) {
    const prime = generatePrimeSync(512, { bigint: true });
    // With both top bits set, any two give 1,024 bits.
    if (prime >> 510n !== 3n || prime % EXPONENT === 1n) continue;
    for (const other of primes) yield rsaKeyOf(prime, other);
    primes.push(prime);
  }
}

const pool = rsaKeys();

/** All that a peer needs to be listed. It has no keys for links. */
export async function provingKeys(now = Date.now()): Promise<RelayKeys> {
  const rsaIdentity = pool.next().value;
  const [identity, signingKey] = [await ed25519FromSeed(randomBytes(32)), await ed25519FromSeed(randomBytes(32))];
  const content = { type: Ed25519CertificateType.signingKey, certifiedKey: signingKey.publicKey, expires: now + DAY };
  const secret = await digest("SHA-512", randomBytes(32));
  secret[0] = (secret[0] as number) & 248;
  secret[31] = ((secret[31] as number) & 127) | 64;
  const keys: Omit<RelayKeys, "tapKey" | "link"> = {
    fingerprint: await fingerprintOf(rsaIdentity.publicKey),
    rsaIdentity,
    ed25519Identity: identity.publicKey,
    signingKey,
    signingCertificate: await writeEd25519Certificate({ ...content, includeSigningKey: true }, identity),
    onionKeys: [await importX25519(secret.slice(0, 32))],
    onionKeySigner: ed25519FromExpanded(secret),
  };
  return keys as RelayKeys;
}
