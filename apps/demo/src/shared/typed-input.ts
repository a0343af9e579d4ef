/** Turns what a person typed or pasted into a URL, or into the hash of a file. */

/** A colon before digits alone starts a port. */
const SCHEME = /^([a-z][a-z\d+-]*)\s*:(?!\s*\d+\s*([/?#]|$))/i;

export class AddressError extends Error {}

/** Without a scheme it is https:, but for port 80 and onion services. It never falls back to http: afterwards. */
export function parseAddress(typed: string): URL {
  const text = typed.replace(/[\u200b\u2060\ufeff]/g, "").trim();
  if (!text) throw new AddressError("Type an address first, such as example.com.");
  const [prefix = "", scheme] = SCHEME.exec(text) ?? [];
  if (scheme && !/^https?$/i.test(scheme)) throw new AddressError("Use an address that starts with https: or http:.");
  const [, spaced = "", rest = ""] = /^[\s/\\]*([^/\\?#]*)(.*)$/s.exec(text.slice(prefix.length)) ?? [];
  // Spaces beside a dot or a colon are slips. Between words they mean that this is no address.
  const host = spaced.replace(/\s*([.:])\s*/g, "$1").trim();
  if (host.includes("@")) throw new AddressError("Take the user name and password out of the address.");
  const href = `${scheme ?? (/(:80|\.onion\.?(:(?!443$)\d+)?)$/i.test(host) ? "http" : "https")}://${host}${rest}`;
  if (!host || /\s/.test(host) || !URL.canParse(href)) {
    throw new AddressError("That is not a web address. Write one like example.com/page.");
  }
  return new URL(href);
}

/**
 * Turns what a person typed or pasted into the hash of a file. It also takes the "SHA-256 …" line of a finished
 * download. `undefined` if it is no hash.
 */
export function parseHash(typed: string): string | undefined {
  const text = typed.replace(/[\s\u200b\u2060\ufeff]/g, "").toLowerCase();
  return /^(?:sha-?256:?)?([\da-f]{64})$/.exec(text)?.[1];
}
