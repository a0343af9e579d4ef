/** An onion service's long-term key, which is its address. */

import { type Bytes, SECOND, TorError } from "@tearless/base";
import { digest, type Ed25519Signer, ed25519FromExpanded } from "@tearless/crypto";
import { formatOnionAddress, type OnionAddress } from "./address.ts";
import { type BlindedKeys, blindPublicKey, blindSecretKey, clamp, scalarOf } from "./blinding.ts";
import type { Period } from "./periods.ts";
import { encrypt, hash } from "./primitives.ts";

/** What a service needs to publish in one period. */
export interface BlindedIdentity extends BlindedKeys {
  readonly signer: Ed25519Signer;
  /** It grows with each second of `now`, so two descriptors of the same second need the caller to add one. */
  revisionCounter(now: number): Promise<bigint>;
}

export class OnionIdentity implements OnionAddress {
  readonly address: string;
  readonly publicKey: Bytes;
  readonly #secret: Bytes;

  private constructor(secret: Bytes) {
    this.#secret = secret;
    this.publicKey = ed25519FromExpanded(secret).publicKey;
    this.address = formatOnionAddress(this.publicKey);
  }

  /** Any 32 random bytes. */
  static async fromSeed(seed: Bytes): Promise<OnionIdentity> {
    if (seed.length !== 32) throw new TorError("bad-argument", "The seed of an onion service's key has 32 bytes.");
    return new OnionIdentity(clamp(await digest("SHA-512", seed)));
  }

  /** The 64 bytes that C tor stores. */
  static fromExpanded(secret: Bytes): OnionIdentity {
    if (secret.length !== 64 || scalarOf(secret) === 0n) {
      throw new TorError("bad-argument", "An onion service's key has 64 bytes, and is not zero. Check its source.");
    }
    return new OnionIdentity(new Uint8Array(secret));
  }

  /** The secret, for `fromExpanded`. */
  exportExpanded(): Bytes {
    return this.#secret.slice();
  }

  async blind(period: Period): Promise<BlindedIdentity> {
    const secret = await blindSecretKey(this.#secret, this.publicKey, period);
    return {
      ...blindPublicKey(this.publicKey, period),
      signer: ed25519FromExpanded(secret),
      revisionCounter: (now) => revisionCounter(secret, now - period.sharedRandomSince),
    };
  }
}

/** 24 days, which is past the end of the longest period. It bounds the work when the clock is wrong. */
const MAX_SECONDS = 2 ** 21;

/** The sum of `count` words of a keystream, each plus one, so that a larger count always gives more. */
export async function encryptInOrder(key: Bytes, count: number): Promise<bigint> {
  const words = new DataView((await encrypt(key, new Uint8Array(16), new Uint8Array(2 * count))).buffer);
  let sum = count;
  for (let index = 0; index < count; index++) sum += words.getUint16(2 * index, true);
  return BigInt(sum);
}

/**
 * A counter that grows with time but does not show it (rend-spec, appendix F.2). It is the same as C tor's, so that
 * either can take over from the other. `elapsed` is in milliseconds.
 */
export function revisionCounter(blindedSecret: Bytes, elapsed: number): Promise<bigint> {
  const seconds = Math.min(MAX_SECONDS, Math.max(0, Math.floor(elapsed / SECOND)) + 1);
  return encryptInOrder(hash("rev-counter-generation\0", blindedSecret), seconds);
}
