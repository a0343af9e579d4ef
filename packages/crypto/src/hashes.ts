/** One-shot hashing, HMAC and HKDF over WebCrypto, and comparing their results. */

import { type Bytes, concat, concatAll } from "@tearless/base";

export type HashName = "SHA-1" | "SHA-256" | "SHA-384" | "SHA-512";

export async function digest(hash: HashName, data: Bytes): Promise<Bytes> {
  return new Uint8Array(await crypto.subtle.digest(hash, data));
}

export async function hmac(hash: HashName, key: Bytes, data: Bytes): Promise<Bytes> {
  // WebCrypto refuses an empty key. HMAC pads keys with zeros, so one zero byte is the same key.
  const raw = key.length > 0 ? key : new Uint8Array(1);
  const imported = await crypto.subtle.importKey("raw", raw, { name: "HMAC", hash }, false, ["sign"]);
  return new Uint8Array(await crypto.subtle.sign("HMAC", imported, data));
}

/** RFC 5869, section 2.3. The extract step is `hmac(hash, salt, secret)`. */
export async function hkdfExpand(hash: HashName, key: Bytes, info: Bytes, length: number): Promise<Bytes> {
  const blocks: Bytes[] = [];
  let block: Bytes = new Uint8Array(0);
  for (let made = 0; made < length; made += block.length) {
    if (blocks.length === 255) throw new RangeError(`HKDF cannot make ${length} bytes.`);
    block = await hmac(hash, key, concat(block, info, Uint8Array.of(blocks.length + 1)));
    blocks.push(block);
  }
  return concatAll(blocks).slice(0, length);
}

/** Takes the same time wherever the first difference is, so it also suits MACs. */
export function equal(first: Uint8Array, second: Uint8Array): boolean {
  if (first.length !== second.length) return false;
  let difference = 0;
  for (let index = 0; index < first.length; index++) difference |= (first[index] as number) ^ (second[index] as number);
  return difference === 0;
}
