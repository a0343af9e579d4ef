/** Ed25519 signing and verifying: over WebCrypto, except for a key that has no seed. */

import { ed25519 } from "@noble/curves/ed25519.js";
import { type Bytes, concat } from "@tearless/base";
import { fromBigInt } from "./der-writer.ts";
import { fromBase64, fromHex, toBigInt, toHex } from "./encodings.ts";
import { digest } from "./hashes.ts";

/** The y coordinates of the points of small order, and the two that can also be written plus p. Little-endian. */
const SMALL_ORDER =
  /^(0[01](00){31}|e[cde](ff){30}7f|26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05|c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a)$/;

/** Anyone can sign for a key of small order, and not every WebCrypto refuses one. */
function hasSmallOrder(publicKey: Bytes): boolean {
  return SMALL_ORDER.test(toHex(publicKey.with(31, (publicKey[31] as number) & 0x7f)));
}

/** A malformed key or signature is just false. */
export async function verifyEd25519(publicKey: Bytes, message: Bytes, signature: Bytes): Promise<boolean> {
  if (publicKey.length !== 32 || signature.length !== 64 || hasSmallOrder(publicKey)) return false;
  try {
    const key = await crypto.subtle.importKey("raw", publicKey, "Ed25519", false, ["verify"]);
    return await crypto.subtle.verify("Ed25519", key, signature, message);
  } catch (error) {
    if (error instanceof Error && error.name === "DataError") return false;
    throw error;
  }
}

export interface Ed25519Signer {
  readonly publicKey: Bytes;
  sign(message: Bytes): Promise<Bytes>;
}

/** `seed` is RFC 8032's private key: any 32 random bytes. */
export async function ed25519FromSeed(seed: Bytes): Promise<Ed25519Signer> {
  if (seed.length !== 32) throw new RangeError(`An Ed25519 seed has 32 bytes, not ${seed.length}.`);
  // RFC 8410, section 7: WebCrypto takes a private key only in a wrapper.
  const pkcs8 = concat(fromHex("302e020100300506032b657004220420"), seed);
  const key = await crypto.subtle.importKey("pkcs8", pkcs8, "Ed25519", true, ["sign"]);
  const { x = "" } = await crypto.subtle.exportKey("jwk", key);
  return {
    publicKey: fromBase64(x.replaceAll("-", "+").replaceAll("_", "/")),
    sign: async (message) => new Uint8Array(await crypto.subtle.sign("Ed25519", key, message)),
  };
}

/**
 * Ed25519 signing with a key that has no seed, which WebCrypto cannot import. `secret` is the scalar, little-endian
 * and used as it is, and then the 32 bytes that nonces are derived from.
 */
export function ed25519FromExpanded(secret: Bytes): Ed25519Signer {
  if (secret.length !== 64) throw new RangeError(`An expanded Ed25519 key has 64 bytes, not ${secret.length}.`);
  const { BASE, Fn } = ed25519.Point;
  const toScalar = (bytes: Bytes): bigint => toBigInt(bytes.toReversed()) % Fn.ORDER;
  const timesBase = (factor: bigint): Bytes => new Uint8Array(BASE.multiply(factor).toBytes());
  const scalar = toScalar(secret.subarray(0, 32));
  const prefix = secret.slice(32);
  const publicKey = timesBase(scalar);
  return {
    publicKey: publicKey.slice(),
    // RFC 8032, section 5.1.6.
    async sign(input) {
      // It is hashed twice. If it changed in between, one nonce would serve two messages and give the key away.
      const message = new Uint8Array(input);
      const nonce = toScalar(await digest("SHA-512", concat(prefix, message)));
      const commitment = timesBase(nonce);
      const challenge = toScalar(await digest("SHA-512", concat(commitment, publicKey, message)));
      return concat(commitment, fromBigInt((nonce + challenge * scalar) % Fn.ORDER, 32).reverse());
    },
  };
}
