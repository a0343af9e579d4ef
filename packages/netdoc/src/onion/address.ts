/** Onion addresses (rend-spec, sections 6 and 2.2.7). */

import { ed25519 } from "@noble/curves/ed25519.js";
import { type Bytes, concat, quote, TorError } from "@tearless/base";
import { equal } from "@tearless/crypto";
import { hash } from "./primitives.ts";

const VERSION = 3;

export interface OnionAddress {
  /** In lower case, with `.onion` and without subdomains. */
  readonly address: string;
  readonly publicKey: Bytes;
}

function checksum(publicKey: Bytes, version: number): Bytes {
  return hash(".onion checksum", publicKey, Uint8Array.of(version)).subarray(0, 2);
}

export function formatOnionAddress(publicKey: Bytes): string {
  return `${toBase32(concat(publicKey, checksum(publicKey, VERSION), Uint8Array.of(VERSION)))}.onion`;
}

/** A point of small order added to a key would give the same service a second address. */
function hasPrimeOrder(publicKey: Bytes): boolean {
  try {
    const point = ed25519.Point.fromBytes(publicKey);
    return point.isTorsionFree() && !point.is0();
  } catch {
    return false;
  }
}

/** Takes a host name in any case, with any subdomains and a final dot. */
export function parseOnionAddress(host: string): OnionAddress {
  const invalid = (problem: string): TorError =>
    new TorError("onion-address-invalid", `${quote(host)} is not an onion address: ${problem}. Check it for mistakes.`);
  const label = /(?:^|\.)([^.]*)\.onion\.?$/i.exec(host)?.[1];
  if (label === undefined) throw invalid("it does not end in .onion");
  if (fromBase32(label, 10)) {
    const message = `${quote(host)} is a version 2 onion address, which Tor has retired. Ask for the service's new one.`;
    throw new TorError("onion-address-v2", message);
  }
  const bytes = fromBase32(label, 35);
  if (!bytes) throw invalid("it needs 56 letters and digits from 2 to 7 before .onion");
  const publicKey = bytes.slice(0, 32);
  if (!equal(bytes.subarray(32, 34), checksum(publicKey, bytes[34] as number))) throw invalid("its checksum is wrong");
  if (bytes[34] !== VERSION) throw invalid("its version is unknown");
  if (!hasPrimeOrder(publicKey)) throw invalid("no service can have its key");
  return { address: `${label.toLowerCase()}.onion`, publicKey };
}

const ALPHABET = "abcdefghijklmnopqrstuvwxyz234567";

/** RFC 4648's base 32, without padding and in lower case. */
export function toBase32(bytes: Uint8Array): string {
  const bits = Array.from(bytes, (byte) => byte.toString(2).padStart(8, "0")).join("");
  return (bits.match(/.{1,5}/g) ?? []).map((group) => ALPHABET[Number.parseInt(group.padEnd(5, "0"), 2)]).join("");
}

/** In either case. `undefined` unless it is exactly `length` bytes. */
export function fromBase32(text: string, length: number): Bytes | undefined {
  if (text.length !== Math.ceil((length * 8) / 5) || /[^A-Za-z2-7]/.test(text)) return undefined;
  const bits = Array.from(text.toLowerCase(), (digit) => ALPHABET.indexOf(digit).toString(2).padStart(5, "0")).join("");
  return Uint8Array.from(bits.match(/.{8}/g) ?? [], (byte) => Number.parseInt(byte, 2));
}
