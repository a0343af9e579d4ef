/** Parsers for lines that several types of document have, giving values in their public form. */

import { sha1 } from "@noble/hashes/legacy.js";
import { parseRsaPublicKey, type RsaPublicKey } from "@tearless/crypto";
import {
  type Fingerprint,
  PortPolicy,
  parseBase64,
  parseDescriptorRule,
  parseTime,
  toFingerprint,
  unpaddedBase64,
} from "@tearless/netdoc";
import type { Line, Parser } from "./text.ts";

export interface RsaKey {
  readonly bits: number;
  /** The SHA-1 of `der`. */
  readonly fingerprint: string;
  /** PKCS#1 `RSAPublicKey`. */
  readonly der: string;
}

export const freeText: Parser<string> = (line) => line.freeText;
export const time: Parser<Date> = ({ value }) => new Date(parseTime(value));

/** A 32-byte key or digest, as the first word. */
export const key32: Parser<string> = ({ words }) => unpaddedBase64(parseBase64(words[0], 32));

export function object(...types: string[]): Parser<string> {
  return (line) => unpaddedBase64(line.object(...types));
}

/** For checks. */
export function rsaPublicKey(line: Line): RsaPublicKey {
  const key = parseRsaPublicKey(line.object("RSA PUBLIC KEY"));
  return key.bits >= 1024 ? key : line.fail(`has only ${key.bits} bits`);
}

export function fingerprintOfKey({ der }: RsaPublicKey): Fingerprint {
  return toFingerprint(sha1(der));
}

/** For fields. */
export function rsaKey(line: Line): RsaKey {
  const key = rsaPublicKey(line);
  return { bits: key.bits, fingerprint: fingerprintOfKey(key), der: unpaddedBase64(key.der) };
}

/** An `accept` or `reject` line, whole. A list of them is a field named `exitPolicy`, which `exitPolicyOf` reads. */
export function policyRule({ keyword, words }: Line): string {
  const rule = `${keyword} ${words[0] ?? ""}`;
  parseDescriptorRule(rule);
  return rule;
}

/** Such as `accept 80,443`, in a field named `ipv4Policy` or `ipv6Policy`, which `exitPolicyOf` reads. */
export function policySummary({ words }: Line): string {
  const summary = words.slice(0, 2).join(" ");
  new PortPolicy(summary);
  return summary;
}

export function wordsOf(text: string): string[] {
  return text.split(/[ \t]+/).filter(Boolean);
}
