/** RSA public keys, and the bare signatures that Tor makes with them. */

import type { Bytes, ErrorCode } from "@tearless/base";
import { DerReader } from "./der.ts";
import { toBigInt, toHex } from "./encodings.ts";

/** Bounds the work that a hostile key can cause. */
const MAX_MODULUS_BYTES = 1024;
const MAX_EXPONENT_BYTES = 5;

export interface RsaPublicKey {
  /** PKCS#1 `RSAPublicKey`. Tor's fingerprints are hashes of this. */
  readonly der: Bytes;
  readonly modulus: bigint;
  readonly exponent: bigint;
  readonly bits: number;
}

export function parseRsaPublicKey(der: Bytes, code: ErrorCode = "malformed"): RsaPublicKey {
  const outer = new DerReader(der, "An RSA key", code);
  const fields = outer.enter();
  const [modulusBytes, exponentBytes] = [fields.unsigned(), fields.unsigned()];
  fields.end();
  outer.end();
  if (modulusBytes.length > MAX_MODULUS_BYTES || exponentBytes.length > MAX_EXPONENT_BYTES) {
    outer.fail("is too large");
  }
  const [modulus, exponent] = [toBigInt(modulusBytes), toBigInt(exponentBytes)];
  if (exponent < 3n || !(exponent & modulus & 1n)) outer.fail("has an impossible modulus or exponent");
  return { der, modulus, exponent, bits: modulus.toString(2).length };
}

/**
 * Checks PKCS#1 v1.5 padding around exactly `payload`. Tor signs digests with no DigestInfo, which WebCrypto cannot
 * check. The whole block is rebuilt and compared, so no parser can be misled by its padding.
 */
export function verifyBareRsa({ modulus, exponent, bits }: RsaPublicKey, payload: Bytes, signature: Bytes): boolean {
  const size = Math.ceil(bits / 8);
  const padding = size - payload.length - 3;
  if (signature.length !== size || padding < 8) return false;
  const value = toBigInt(signature);
  if (value >= modulus) return false;
  let block = 1n;
  for (const bit of exponent.toString(2)) block = (block * block * (bit === "1" ? value : 1n)) % modulus;
  return block === BigInt(`0x01${"ff".repeat(padding)}00${toHex(payload)}`);
}
