/** A relay's ntor key, which also signs its cross-certificate as an Ed25519 key. */

import { type Bytes, concat } from "@tearless/base";
import {
  digest,
  type Ed25519Signer,
  ed25519FromExpanded,
  importX25519,
  type KeyExchange,
  utf8,
} from "@tearless/crypto";

export interface OnionKey {
  readonly secret: Bytes;
  readonly exchange: KeyExchange;
  readonly signer: Ed25519Signer;
}

/** dir-spec, "Converting a curve25519 public key to an ed25519 public key", with C tor's nonce prefix. */
export async function onionKey(secret: Bytes): Promise<OnionKey> {
  const scalar = secret.with(0, (secret[0] as number) & 248).with(31, ((secret[31] as number) & 127) | 64);
  const label = utf8("Derive high part of ed25519 key from curve25519 key\0");
  const prefix = (await digest("SHA-512", concat(scalar, label))).subarray(0, 32);
  return { secret, exchange: await importX25519(scalar), signer: ed25519FromExpanded(concat(scalar, prefix)) };
}
