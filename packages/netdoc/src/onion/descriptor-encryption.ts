/** The two layers of encryption in an onion service's descriptor (rend-spec, sections 2.5.1.2 and 2.5.3). */

import { type Bytes, concat } from "@tearless/base";
import { equal, randomBytes } from "@tearless/crypto";
import type { BlindedKeys } from "./blinding.ts";
import { deriveKeys, encrypt, hash } from "./primitives.ts";

const SALT_LENGTH = 16;
const MAC_LENGTH = 32;

export const SEALING_LENGTH = SALT_LENGTH + MAC_LENGTH;
export const CLIENT_ID_LENGTH = 8;
export const IV_LENGTH = 16;
/** The specification says 32 in one place, but C tor and Arti use this. */
export const COOKIE_LENGTH = 16;

export interface Layer extends BlindedKeys {
  readonly name: "superencrypted" | "encrypted";
  readonly revisionCounter: bigint;
  /** For the inner layer of a service that admits only some clients. */
  readonly cookie?: Bytes | undefined;
}

function keysOf({ name, blindedKey, cookie, subcredential, revisionCounter }: Layer, salt: Bytes) {
  const keys = deriveKeys(80, blindedKey, cookie ?? "", subcredential, revisionCounter, salt, `hsdir-${name}-data`);
  return {
    apply: (data: Bytes) => encrypt(keys.subarray(0, 32), keys.subarray(32, 48), data),
    mac: (ciphertext: Bytes) => hash(MAC_LENGTH, keys.subarray(48), SALT_LENGTH, salt, ciphertext),
  };
}

export async function sealLayer(layer: Layer, plaintext: Bytes): Promise<Bytes> {
  const salt = hash(randomBytes(32)).subarray(0, SALT_LENGTH);
  const { apply, mac } = keysOf(layer, salt);
  const ciphertext = await apply(plaintext);
  return concat(salt, ciphertext, mac(ciphertext));
}

/** The text without its padding, or `undefined` if these are not its keys. */
export async function openLayer(layer: Layer, sealed: Bytes): Promise<Bytes | undefined> {
  if (sealed.length <= SEALING_LENGTH) return undefined;
  const { apply, mac } = keysOf(layer, sealed.subarray(0, SALT_LENGTH));
  const ciphertext = sealed.subarray(SALT_LENGTH, -MAC_LENGTH);
  if (!equal(mac(ciphertext), sealed.subarray(-MAC_LENGTH))) return undefined;
  const plaintext = await apply(ciphertext);
  return plaintext.includes(0) ? plaintext.subarray(0, plaintext.indexOf(0)) : plaintext;
}

/** `secret` is what a client's key and the descriptor's ephemeral one agree on. */
export function clientKeys(subcredential: Bytes, secret: Bytes): { clientId: Bytes; cookieKey: Bytes } {
  const keys = deriveKeys(CLIENT_ID_LENGTH + 32, subcredential, secret);
  return { clientId: keys.subarray(0, CLIENT_ID_LENGTH), cookieKey: keys.subarray(CLIENT_ID_LENGTH) };
}
