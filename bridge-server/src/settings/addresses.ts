/**
 * Who a request comes from: address ranges, trusted proxies, the key that limits are counted by, and pages' origins.
 */

import { type Bytes, isLoopback, parseEndpoint, parseIp, sharePrefix, tryParseUrl, unmapIp } from "@tearless/base";

export interface AddressRange {
  readonly prefix: Bytes;
  readonly bits: number;
}

/** `ADDRESS/BITS`, or one address. */
export function parseRange(text: string): AddressRange | undefined {
  const [, host = "", length] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const written = parseIp(host);
  if (!written) return undefined;
  const prefix = unmapIp(written);
  const hostBits = length === undefined ? 0 : written.length * 8 - Number(length);
  return hostBits >= 0 && hostBits <= prefix.length * 8 ? { prefix, bits: prefix.length * 8 - hostBits } : undefined;
}

export function inRanges(address: Bytes, ranges: readonly AddressRange[]): boolean {
  return ranges.some(({ prefix, bits }) => sharePrefix(address, prefix, bits));
}

/** An address as a socket or a proxy reports it: perhaps with a port or a zone, or IPv4 written as IPv6. */
export function parsePeer(text: string): Bytes | undefined {
  const address = parseIp(parseEndpoint(text)?.host ?? text.split("%", 1).join(""));
  return address && unmapIp(address);
}

/** For a URL's `hostname`. RFC 6761, section 6.3, reserves the names under `localhost`. */
export function isLoopbackHost(host: string): boolean {
  const address = parseIp(host);
  return address ? isLoopback(address) : host === "localhost" || host.endsWith(".localhost");
}

/**
 * Each proxy appends the address that it saw to X-Forwarded-For, so an entry is only as good as the hop to its right.
 * An entry that cannot be read leaves the request counted against the proxy that wrote it.
 */
export function visitorAddress(peer: Bytes, forwardedFor: string, proxies: readonly AddressRange[]): Bytes {
  const entries = forwardedFor.split(",");
  let visitor = peer;
  while (inRanges(visitor, proxies)) {
    const previous = parsePeer(entries.pop()?.trim() ?? "");
    if (!previous) break;
    visitor = previous;
  }
  return visitor;
}

/** An IPv6 subscriber has a whole /64 to choose from, so that counts as one address. */
export function addressKey(address: Bytes): string {
  return address.subarray(0, 8).join(".");
}

export const ANY_ORIGIN = "*";

/** The origin as a browser would send it, or `undefined` if the text is more or less than an origin. */
export function normalizeOrigin(text: string): string | undefined {
  const url = tryParseUrl(text);
  if (!url) return undefined;
  const { protocol, host, pathname, search, hash, username, password } = url;
  const surplus = pathname.replace(/^\/$/, "") + search + hash + username + password;
  // Not `URL.origin`, which is "null" for the schemes of browser extensions.
  return host && !host.includes("*") && !surplus ? `${protocol}//${host.toLowerCase()}` : undefined;
}

/** `allowed` holds normalized origins; an empty list means the loopback ones. Only browsers must send the header. */
export function allowsOrigin(allowed: readonly string[], header: string | undefined): boolean {
  if (header === undefined || allowed.includes(ANY_ORIGIN)) return true;
  const origin = normalizeOrigin(header);
  if (origin === undefined) return false;
  return allowed.length > 0 ? allowed.includes(origin) : isLoopbackHost(new URL(origin).hostname);
}
