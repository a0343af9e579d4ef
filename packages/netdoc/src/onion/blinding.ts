/** The keys that a service goes by in one time period (rend-spec, section 2.1 and appendix A.2). */

import { ed25519 } from "@noble/curves/ed25519.js";
import { type Bytes, concat } from "@tearless/base";
import { digest, fromBigInt, toBigInt, utf8 } from "@tearless/crypto";
import type { Period } from "./periods.ts";
import { hash } from "./primitives.ts";

export type PeriodName = Pick<Period, "number" | "length">;

export interface BlindedKeys {
  /** What directories know the service by. */
  readonly blindedKey: Bytes;
  /** Only those who know the address can work it out. */
  readonly subcredential: Bytes;
}

/** Changes the first 32 bytes in place, as RFC 8032, section 5.1.5 does. */
export function clamp(bytes: Bytes): Bytes {
  bytes[0] = (bytes[0] as number) & 248;
  bytes[31] = ((bytes[31] as number) & 63) | 64;
  return bytes;
}

export function scalarOf(bytes: Bytes): bigint {
  return toBigInt(bytes.slice(0, 32).reverse()) % ed25519.Point.Fn.ORDER;
}

function blindingFactor(publicKey: Bytes, { number, length }: PeriodName): bigint {
  const { x, y } = ed25519.Point.BASE.toAffine();
  return scalarOf(
    clamp(hash("Derive temporary signing key\0", publicKey, `(${x}, ${y})`, "key-blind", number, length)),
  );
}

/** `publicKey` is that of an `OnionAddress`. */
export function blindPublicKey(publicKey: Bytes, period: PeriodName): BlindedKeys {
  const point = ed25519.Point.fromBytes(publicKey).multiply(blindingFactor(publicKey, period));
  const blindedKey = new Uint8Array(point.toBytes());
  return { blindedKey, subcredential: subcredentialOf(publicKey, blindedKey) };
}

export function subcredentialOf(publicKey: Bytes, blindedKey: Bytes): Bytes {
  return hash("subcredential", hash("credential", publicKey), blindedKey);
}

/** Both the secret and the result are expanded keys. */
export async function blindSecretKey(secret: Bytes, publicKey: Bytes, period: PeriodName): Promise<Bytes> {
  const scalar = (scalarOf(secret) * blindingFactor(publicKey, period)) % ed25519.Point.Fn.ORDER;
  const prefix = await digest("SHA-512", concat(utf8("Derive temporary signing key hash input"), secret.subarray(32)));
  return concat(fromBigInt(scalar, 32).reverse(), prefix.subarray(0, 32));
}
