/** What the file index and its users agree on, and the secrets that follow from a hash (docs/internals/peer-protocol.md). */

import { type Bytes, concat, MINUTE, TorError } from "@tearless/base";
import { fromHex, hmac, randomBytes, toHex, utf8 } from "@tearless/crypto";

export const INDEX_PATH = "/tearless/files/1/";
const NONCE_LENGTH = 12;
/** A nonce, an onion service's public key, and a tag. */
export const RECORD_LENGTH = 60;
/** Of the secret that lets a holder replace or withdraw its record. */
export const TICKET_LENGTH = 32;

export const FILE_INDEX_LIMITS = {
  /** In milliseconds since the last renewal. */
  lifetime: 5 * MINUTE,
  recordsPerKey: 32,
  /** Of all keys together. As records have one size, it bounds the keys and the bytes too. */
  records: 100_000,
} as const;

/** Gives the hash in lower case. The message does not repeat it, because it is a secret. */
export function checkHash(hash: string): string {
  if (typeof hash === "string" && /^[0-9a-f]{64}$/i.test(hash)) return hash.toLowerCase();
  throw new TorError("bad-argument", "A file's hash is its SHA-256, as 64 hexadecimal digits.");
}

function derive(hash: string, label: string, context: Bytes = new Uint8Array(0)): Promise<Bytes> {
  return hmac("SHA-256", fromHex(hash), concat(utf8(`tearless files 1 ${label}`), context));
}

export async function indexKey(hash: string): Promise<string> {
  return toHex(await derive(hash, "index"));
}

/** Shows one holder that its visitor knows the hash. */
export function visitorProof(hash: string, holder: Bytes): Promise<Bytes> {
  return derive(hash, "visit", holder);
}

async function recordKey(hash: string): Promise<CryptoKey> {
  return crypto.subtle.importKey("raw", await derive(hash, "record"), "AES-GCM", false, ["encrypt", "decrypt"]);
}

export async function sealRecord(hash: string, holder: Bytes): Promise<Bytes> {
  const iv = randomBytes(NONCE_LENGTH);
  return concat(
    iv,
    new Uint8Array(await crypto.subtle.encrypt({ name: "AES-GCM", iv }, await recordKey(hash), holder)),
  );
}

/** The public keys in those of the records that were sealed for this hash. */
export async function openRecords(hash: string, records: Bytes): Promise<Bytes[]> {
  const key = await recordKey(hash);
  const holders: Bytes[] = [];
  for (let start = 0; start + RECORD_LENGTH <= records.length; start += RECORD_LENGTH) {
    const iv = records.subarray(start, start + NONCE_LENGTH);
    const sealed = records.subarray(start + NONCE_LENGTH, start + RECORD_LENGTH);
    const opened = await crypto.subtle.decrypt({ name: "AES-GCM", iv }, key, sealed).catch(() => undefined);
    if (opened) holders.push(new Uint8Array(opened));
  }
  return holders;
}
