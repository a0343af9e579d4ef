/** The shapes in which relays report statistics (dir-spec, "Extra-info document format"). */

import { parseInteger, parseTime, refuse } from "@tearless/netdoc";
import { wordsOf } from "../core/values.ts";

export interface Period {
  readonly end: Date;
  readonly seconds: number;
}

/** Bytes in each of several periods, the oldest first. `end` is that of the last. */
export interface History extends Period {
  readonly values: readonly number[];
}

export type Counts = Readonly<Record<string, number>>;

export interface ConnectionDirections extends Period {
  readonly below: number;
  readonly read: number;
  readonly write: number;
  readonly both: number;
}

/** A count with noise added, so it may be negative. */
export interface NoisyCount {
  readonly value: number;
  /** Such as `delta_f`, `epsilon` and `bin_size`. */
  readonly parameters: Readonly<Record<string, string>>;
}

/** Relays write 64-bit counters. Above 2^53 the nearest number stands for one. */
export function parseCount(text: string | undefined): number {
  return parseInteger(text, 0, 2 ** 64);
}

export function parseDate(text: string): Date {
  return new Date(parseTime(text));
}

export function parseDecimal(text: string): number {
  return /^\d{1,20}(\.\d+)?$/.test(text) ? Number(text) : refuse(text, "a decimal number");
}

export function parseList<T>(text: string, parser: (entry: string) => T): T[] {
  return text === "" ? [] : text.split(",").map((entry) => parser(entry));
}

/** Entries of the form `name=value`. `Object.fromEntries` makes even `__proto__` an ordinary name. */
export function parsePairs<T>(entries: readonly string[], parser: (value: string) => T): Record<string, T> {
  const pairs = new Map<string, T>();
  for (const entry of entries) {
    const equals = entry.indexOf("=");
    if (equals < 1) refuse(entry, "of the form name=value");
    const name = entry.slice(0, equals);
    if (pairs.has(name)) refuse(entry, "the only entry with its name");
    pairs.set(name, parser(entry.slice(equals + 1)));
  }
  return Object.fromEntries(pairs);
}

export function parseCounts(text: string): Counts {
  return parsePairs(parseList(text, String), parseCount);
}

/** By two-character country code. C tor writes `??` where it does not know, and GeoIP files have codes like `a1`. */
export function parseCountries(text: string): Counts {
  const counts = parseCounts(text);
  for (const code of Object.keys(counts)) if (!/^[a-z0-9?]{2}$/i.test(code)) refuse(code, "a country code");
  return counts;
}

export function parsePortCounts(text: string): Counts {
  const counts = parseCounts(text);
  for (const port of Object.keys(counts)) if (port !== "other") parseInteger(port, 1, 65535);
  return counts;
}

/** A percentage, as a fraction. */
export function parseShare(text: string): number {
  return text.endsWith("%") ? parseDecimal(text.slice(0, -1)) / 100 : refuse(text, "a percentage");
}

/** `YYYY-MM-DD HH:MM:SS (NSEC s)`, and the words after it. */
function splitPeriod(text: string): [Period, string[]] {
  const [date, clock, seconds, unit, ...rest] = wordsOf(text);
  if (!seconds?.startsWith("(") || unit !== "s)") refuse(text, 'a time and a length such as "(86400 s)"');
  return [{ end: parseDate(`${date} ${clock}`), seconds: parseCount(seconds.slice(1)) }, rest];
}

export function parsePeriod(text: string): Period {
  return splitPeriod(text)[0];
}

export function parseHistory(text: string): History {
  const [period, [values = ""]] = splitPeriod(text);
  return { ...period, values: parseList(values, parseCount) };
}

export function parseConnectionDirections(text: string): ConnectionDirections {
  const [period, [counts = ""]] = splitPeriod(text);
  const values = parseList(counts, parseCount);
  if (values.length !== 4) refuse(counts, "four counts");
  const [below, read, write, both] = values as [number, number, number, number];
  return { ...period, below, read, write, both };
}

export function parsePaddingCounts(text: string): Period & { readonly counts: Counts } {
  const [period, pairs] = splitPeriod(text);
  return { ...period, counts: parsePairs(pairs, parseCount) };
}

export function parseNoisyCount(text: string): NoisyCount {
  const [value, ...parameters] = wordsOf(text);
  return { value: parseInteger(value, -(2 ** 63), 2 ** 63), parameters: parsePairs(parameters, String) };
}

export interface Overload {
  readonly version: number;
  /** The hour in which it last happened. */
  readonly time: Date;
}

export function parseOverload(text: string): Overload {
  const [version, date, clock] = wordsOf(text);
  return { version: parseCount(version), time: parseDate(`${date} ${clock}`) };
}

export interface RateLimitOverload extends Overload {
  readonly rate: number;
  readonly burst: number;
  readonly readCount: number;
  readonly writeCount: number;
}

export function parseRateLimitOverload(text: string): RateLimitOverload {
  const [rate, burst, readCount, writeCount] = wordsOf(text).slice(3);
  return {
    ...parseOverload(text),
    rate: parseCount(rate),
    burst: parseCount(burst),
    readCount: parseCount(readCount),
    writeCount: parseCount(writeCount),
  };
}
