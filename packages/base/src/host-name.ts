/** The one normal form of a host. Two spellings of a host are compared, or sent, only in this form. */

import { quote, TorError } from "./errors.ts";
import { formatIp, parseIp } from "./ip-address.ts";

/**
 * A name in lower case and without its final dot. It checks nothing, so it suits a name that is already in ASCII, such
 * as a URL's, or one that must be passed on whatever it holds.
 */
export function foldHostName(name: string): string {
  return name.toLowerCase().replace(/\.$/, "");
}

/** An IPv6 address without the brackets that it has in a URL. Any other host comes back as it is. */
export function withoutBrackets(host: string): string {
  return host.replace(/^\[(.*)\]$/, "$1");
}

/** Older browsers lack `URL.parse`, and once Node 20 has optimized `URL.canParse`, that misreads text beyond ASCII. */
export function tryParseUrl(text: string, base?: string): URL | undefined {
  try {
    return new URL(text, base);
  } catch {
    return undefined;
  }
}

/** An address in canonical text, or a folded name in ASCII, as a URL would have it. `undefined` if it is neither. */
export function parseHost(host: string): string | undefined {
  const address = parseIp(host);
  if (address) return formatIp(address);
  // The URL parser would skip these or end the host at them, and so answer for another host.
  const name = /[\s/\\?#@:]/.test(host) ? undefined : tryParseUrl(`http://${host}`)?.hostname;
  if (name === undefined) return undefined;
  return name.length <= 254 && /^([\w-]{1,63}\.)*[\w-]{1,63}\.?$/.test(name) ? foldHostName(name) : undefined;
}

/** For a caller's host, whose spelling must tell nothing about the caller. */
export function normalizeHost(host: string): string {
  const normal = typeof host === "string" ? parseHost(host) : undefined;
  if (normal) return normal;
  throw new TorError("bad-argument", `${quote(String(host))} is not a host name or an IP address.`);
}
