/** What requests and responses have in common: header fields, bodies and how a body is delimited. */

import { type ByteStream, quote, TorError } from "@tearless/base";

/** In wire order and case. A character stands for one byte. */
export type HeaderList = [name: string, value: string][];

export type BodySource = Pick<ByteStream, "read" | "close">;

export interface OutgoingBody {
  source: BodySource;
  /** `undefined` sends it chunked. */
  length: number | undefined;
}

/** A number is a length in bytes. */
export type Framing = number | "chunked" | "until-close";

/** RFC 9110, section 5.6.2. */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** Strips spaces and tabs in linear time. `String.trim` would also strip the byte 0xA0. */
export function trimBlanks(text: string): string {
  return /[^ \t](?:.*[^ \t])?/s.exec(text)?.[0] ?? "";
}

/** `name` is in lower case. */
export function headerValues(headers: HeaderList, name: string): string[] {
  return headers.filter(([other]) => other.toLowerCase() === name).map(([, value]) => value);
}

/** The members of a comma-separated field, over all its lines, in lower case. */
export function headerMembers(headers: HeaderList, name: string): string[] {
  return headerValues(headers, name).flatMap((value) => value.toLowerCase().split(",").map(trimBlanks));
}

export function protocolError(fault: string): TorError {
  return new TorError("http-protocol", `The other side does not speak valid HTTP: ${fault}.`);
}

/** RFC 9112, section 6.3, rules 3 to 6. `undefined` if the fields do not say. */
export function declaredFraming(headers: HeaderList): Framing | undefined {
  const coding = headerMembers(headers, "transfer-encoding").findLast((name) => name && name !== "identity");
  if (coding) return coding === "chunked" ? coding : "until-close";
  const lengths = headerMembers(headers, "content-length");
  if (lengths.length === 0) return undefined;
  const length = Number(lengths[0]);
  if (Number.isSafeInteger(length) && lengths.every((text) => /^\d+$/.test(text) && Number(text) === length)) {
    return length;
  }
  throw protocolError(`its Content-Length, ${quote(lengths.join(", "))}, is not one number`);
}

/** Whether a message lets its connection carry another. RFC 9112, sections 6.1 and 9.3. */
export function isPersistent(version: "1.0" | "1.1", headers: HeaderList): boolean {
  const options = headerMembers(headers, "connection");
  const has = (name: string): boolean => headerValues(headers, name).length > 0;
  // Some intermediary may have put the end of such a message elsewhere.
  const ambiguous = has("transfer-encoding") && (version === "1.0" || has("content-length"));
  return !ambiguous && !options.includes("close") && (version === "1.1" || options.includes("keep-alive"));
}

export function badArgument(message: string): TorError {
  return new TorError("bad-argument", message);
}

/** The headers that are the same for every visitor. A caller's header of the same name takes the place of each. */
export const DEFAULT_HEADERS: HeaderList = [
  // Tor Browser 16 (Firefox ESR 153) on Windows.
  ["User-Agent", "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:153.0) Gecko/20100101 Firefox/153.0"],
  ["Accept", "*/*"],
  ["Accept-Language", "en-US,en;q=0.9"],
  // Only some browsers decode brotli, so offering it would tell the site which this is.
  ["Accept-Encoding", "gzip, deflate"],
];
