/** Which pages may use the bridge. */

import { isLoopbackHost } from "./addresses.ts";

export const ANY_ORIGIN = "*";

/** The origin as a browser would send it, or `undefined` if the text is more or less than an origin. */
export function normalizeOrigin(text: string): string | undefined {
  // Not `URL.canParse`: once Node 20 has optimized it, it misreads text beyond ASCII.
  const url = URL.parse(text);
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
