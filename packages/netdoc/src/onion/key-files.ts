/** The forms in which C tor keeps the keys of onion services and their clients. No error here repeats its input. */

import { type Bytes, concat, hasCode, TorError } from "@tearless/base";
import { equal, utf8 } from "@tearless/crypto";
import { fromBase32, parseOnionAddress, toBase32 } from "./address.ts";
import { OnionIdentity } from "./identity.ts";

const SECRET_KEY_HEADER = "== ed25519v1-secret: type0 ==\0\0\0";
const CLIENT_KEY = "descriptor:x25519:";

/** The content of `hs_ed25519_secret_key`. */
export function parseSecretKeyFile(file: Bytes): OnionIdentity {
  if (file.length !== 96 || !equal(file.subarray(0, 32), utf8(SECRET_KEY_HEADER))) {
    throw new TorError("bad-argument", "The key is not the 96 bytes of an hs_ed25519_secret_key file.");
  }
  return OnionIdentity.fromExpanded(file.subarray(32));
}

export function formatSecretKeyFile(identity: OnionIdentity): Bytes {
  return concat(utf8(SECRET_KEY_HEADER), identity.exportExpanded());
}

/** An X25519 key, public as in a `.auth` file or secret: 52 characters of base 32, after `descriptor:x25519:` or bare. */
export function parseClientKey(text: string): Bytes {
  const line = text.trim();
  const key = fromBase32(line.startsWith(CLIENT_KEY) ? line.slice(CLIENT_KEY.length) : line, 32);
  if (key?.some(Boolean)) return key;
  throw new TorError("bad-argument", `A client's key must be "${CLIENT_KEY}" and 52 characters of base 32.`);
}

export function formatClientKey(key: Bytes): string {
  return CLIENT_KEY + toBase32(key).toUpperCase();
}

export interface ClientAuthorization {
  readonly address: string;
  readonly secretKey: Bytes;
}

/** The content of a `.auth_private` file. */
export function parseAuthPrivate(text: string): ClientAuthorization {
  const [name = "", key = "", extra] = text.trim().split(`:${CLIENT_KEY}`);
  try {
    const { address } = parseOnionAddress(/\.onion$/i.test(name) ? name : `${name}.onion`);
    if (extra === undefined) return { address, secretKey: parseClientKey(key) };
  } catch (error) {
    // Its message quotes what stood in the address's place, which may be the secret.
    if (!hasCode(error, "onion-address-invalid", "onion-address-v2")) throw error;
  }
  throw new TorError("bad-argument", `A client's authorization must be an onion address, ":${CLIENT_KEY}" and a key.`);
}

export function formatAuthPrivate({ address, secretKey }: ClientAuthorization): string {
  return `${address.replace(/\.onion$/, "")}:${formatClientKey(secretKey)}`;
}
