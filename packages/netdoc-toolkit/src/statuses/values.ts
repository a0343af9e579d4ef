/** Values that the several kinds of network status share. */

import { INT32_MAX, parseIp } from "@tearless/base";
import { parseInteger, refuse } from "@tearless/netdoc";
import type { Parser } from "../core/text.ts";
import { wordsOf } from "../core/values.ts";
import { parsePairs } from "../descriptors/statistic-values.ts";

/** The versions of each subprotocol, as in `{ Link: [4, 5] }`. */
export type ProtocolVersions = Readonly<Record<string, readonly number[]>>;

export const UINT32 = 2 ** 32 - 1;

export function parseIpv4(text = ""): string {
  return parseIp(text)?.length === 4 ? text : refuse(text, "an IPv4 address");
}

export function parsePort(text: string | undefined): number {
  return parseInteger(text, 0, 65535);
}

export function required(text: string | undefined, expected: string): string {
  return text || refuse("", expected);
}

export function parseFlags(text: string): string[] {
  return wordsOf(text).map((flag) => (/^[!-~]+$/.test(flag) ? flag : refuse(flag, "a flag in ASCII")));
}

/** A percentage becomes a fraction. */
function parseDecimal(text: string): number {
  return /^-?\d{1,20}(?:\.\d+)?%?$/.test(text) ? Number(text.replace("%", "e-2")) : refuse(text, "a number");
}

export const textPairs: Parser<Record<string, string>> = ({ words }) => parsePairs(words, (text) => text);
export const decimalPairs: Parser<Record<string, number>> = ({ words }) => parsePairs(words, parseDecimal);
export const integerPairs: Parser<Record<string, number>> = ({ words }) =>
  parsePairs(words, (text) => parseInteger(text, -INT32_MAX - 1, INT32_MAX));

/** version-spec, with the forms from before 0.1.0, such as `0.0.9rc2`. Old authorities put a space after a comma. */
export const versionList: Parser<string[]> = ({ value }) =>
  wordsOf(value.replaceAll(",", " ")).map((text) => (/^\d+\.\d+\.\d/.test(text) ? text : refuse(text, "a version")));
