/** Bytes as text, and back. */

import { type Bytes, TorError } from "@tearless/base";

export function utf8(text: string): Bytes {
  return new TextEncoder().encode(text);
}

const PIECE = 8192;
const asciiDecoder = new TextDecoder();

/** One character for each byte, with that byte's value: the "isomorphic decode" of the web standards. */
export function toByteString(bytes: Uint8Array): string {
  // The decoder is much faster on long pieces, and right for those that are all ASCII.
  const decoded = bytes.length > 256 ? asciiDecoder.decode(bytes) : "";
  if (decoded.length === bytes.length && !decoded.includes("\ufffd")) return decoded;
  if (bytes.length <= PIECE) return Reflect.apply(String.fromCharCode, undefined, bytes);
  let text = "";
  for (let start = 0; start < bytes.length; start += PIECE) text += toByteString(bytes.subarray(start, start + PIECE));
  return text;
}

/** The inverse of `toByteString`. Every character must be below 256. */
export function fromByteString(text: string): Bytes {
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}

const HEX_PAIRS = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));

/** Lower case. */
export function toHex(bytes: Uint8Array): string {
  let text = "";
  for (const byte of bytes) text += HEX_PAIRS[byte];
  return text;
}

export function fromHex(text: string): Bytes {
  if (text.length % 2 || /[^0-9a-f]/i.test(text)) throw new TorError("malformed", "A value is not hexadecimal.");
  return new Uint8Array(text.length / 2).map((_, index) => Number.parseInt(text.slice(index * 2, index * 2 + 2), 16));
}

/** With padding. */
export function toBase64(bytes: Uint8Array): string {
  return btoa(toByteString(bytes));
}

/** Padding is optional and white space is skipped. */
export function fromBase64(text: string): Bytes {
  try {
    return fromByteString(atob(text));
  } catch (cause) {
    throw new TorError("malformed", "A value is not base64.", { cause });
  }
}

/** Big-endian and unsigned. */
export function toBigInt(bytes: Uint8Array): bigint {
  return BigInt(`0x0${toHex(bytes)}`);
}
