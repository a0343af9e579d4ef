/** Values that several kinds of document share. Use them inside `Item.parse`, which adds the line number. */

import { type Bytes, INT32_MAX, quote, TorError } from "@tearless/base";
import { digest, fromBase64, type RsaPublicKey, toHex } from "@tearless/crypto";

/** The SHA-1 of an RSA key, as 40 upper-case hexadecimal digits. */
export type Fingerprint = string;

export function refuse(text: string, expected: string): never {
  throw new TorError("malformed", `${quote(text)} is not ${expected}.`);
}

export function toFingerprint(identity: Uint8Array): Fingerprint {
  return toHex(identity).toUpperCase();
}

export async function fingerprintOf(key: RsaPublicKey): Promise<Fingerprint> {
  return toFingerprint(await digest("SHA-1", key.der));
}

/** Also takes the forms that people copy: lower case, in groups, or after a `$`. */
export function parseFingerprint(text = ""): Fingerprint {
  const digits = text.replace(/\s/g, "").replace(/^\$/, "");
  return /^[0-9a-f]{40}$/i.test(digits) ? digits.toUpperCase() : refuse(text, "a fingerprint of 40 hexadecimal digits");
}

export function parseBase64(text: string | undefined, length: number): Bytes {
  const bytes = fromBase64(text ?? "");
  return bytes.length === length ? bytes : refuse(text ?? "", `${length} bytes in base64`);
}

export function fingerprintFromBase64(text: string | undefined): Fingerprint {
  return toFingerprint(parseBase64(text, 20));
}

export function parseInteger(text: string | undefined, lowest: number, highest: number): number {
  const value = /^-?\d+$/.test(text ?? "") ? Number(text) : Number.NaN;
  return value >= lowest && value <= highest ? value : refuse(text ?? "", `a number from ${lowest} to ${highest}`);
}

/** `YYYY-MM-DD HH:MM:SS` in UTC, as milliseconds. */
export function parseTime(text: string): number {
  const [, date, clock] = /^(\d{4}-\d\d-\d\d)[ \t]+(\d\d:\d\d:\d\d)(?:$|[ \t])/.exec(text) ?? [];
  const time = Date.parse(`${date}T${clock}Z`);
  // The round trip catches days that a month does not have.
  return date && !Number.isNaN(time) && formatTime(time).startsWith(date) ? time : refuse(text, "a date and time");
}

export function formatTime(time: number): string {
  return new Date(time).toISOString().slice(0, 19).replace("T", " ");
}

/** Words of the form `name=integer`. */
export function parseIntegerPairs(words: readonly string[]): Map<string, number> {
  return new Map(
    words.map((word) => {
      const [name = "", value] = word.split("=");
      return [name, parseInteger(value, -(2 ** 31), INT32_MAX)];
    }),
  );
}

/** Inclusive ranges, as in `1-3,5`. */
export type Ranges = readonly (readonly [low: number, high: number])[];

export function parseRanges(text: string, highest: number): Ranges {
  if (text === "") return [];
  return text.split(",").map((range) => {
    const dash = range.indexOf("-");
    if (range.lastIndexOf("-") !== dash) refuse(range, "a range");
    const from = parseInteger(dash < 0 ? range : range.slice(0, dash), 0, highest);
    return [from, dash < 0 ? from : parseInteger(range.slice(dash + 1), from, highest)];
  });
}

export function inRanges(ranges: Ranges, value: number): boolean {
  return ranges.some(([low, high]) => value >= low && value <= high);
}

/** Remembers results by their text. Thousands of relays share a few dozen flag and protocol lines. */
export class Memo<T> {
  readonly #known = new Map<string, T>();
  readonly #parser: (text: string) => T;

  constructor(parser: (text: string) => T) {
    this.#parser = parser;
  }

  of(text: string): T {
    const found = this.#known.get(text);
    if (found !== undefined || this.#known.has(text)) return found as T;
    const parsed = this.#parser(text);
    this.#known.set(text, parsed);
    return parsed;
  }
}

/** A `Memo` as a function. Hot code that calls one is compiled again for each new one, which a method avoids. */
export function memoized<T>(parser: (text: string) => T): (text: string) => T {
  const memo = new Memo(parser);
  return (text) => memo.of(text);
}
