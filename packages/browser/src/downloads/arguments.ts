/** Checks what callers pass, before any of it is stored. */

import { quote, TorError, tryParseUrl } from "@tearless/base";
import { randomBytes, toHex } from "@tearless/crypto";
import { fileName, safeName } from "./file-name.ts";
import type { StoredDownload } from "./schema.ts";
import type { DownloadOptions, DownloadsOptions, Fetcher } from "./types.ts";

/** These would make the server send something other than the whole file, or than the rest of it. */
const OWN_HEADERS = /^(accept-encoding|range|if-range|if-none-match|if-modified-since)$/i;

export function refuse(message: string): never {
  throw new TorError("bad-argument", message);
}

export function parseOptions(
  client: Fetcher,
  options: DownloadsOptions | undefined,
): { name: string; concurrency: number; retries: number } {
  const { name = "default", concurrency = 4, retries = 8 } = options ?? {};
  if (typeof client?.fetch !== "function") refuse("openDownloads needs a client, as in openDownloads(tor).");
  if (typeof name !== "string") refuse("The name of a list of downloads must be a string.");
  if (!Number.isInteger(concurrency) || concurrency < 1) refuse("concurrency must be a whole number, at least 1.");
  if (!Number.isInteger(retries) || retries < 0) refuse("retries must be a whole number, at least 0.");
  return { name, concurrency, retries };
}

export function parseId(id: unknown): string {
  return typeof id === "string" ? id : refuse("Pass the id of a download, which is a string.");
}

function parseUrl(given: string | URL): string {
  const text = String(given);
  const url = tryParseUrl(text);
  if (url?.username || url?.password) refuse("Put credentials in an Authorization header, not in the URL.");
  if (!url || !/^https?:$/.test(url.protocol)) refuse(`Download an absolute http: or https: URL, not ${quote(text)}.`);
  url.hash = "";
  return url.href;
}

function parseHeaders(given: HeadersInit | undefined): [string, string][] {
  let headers: [string, string][];
  try {
    headers = [...new Headers(given)];
  } catch {
    // The platform's error would repeat the value, which may be secret.
    refuse("A header's name or value is not valid. Remove line breaks, and characters beyond Latin-1.");
  }
  const [own] = headers.find(([name]) => OWN_HEADERS.test(name)) ?? [];
  return own ? refuse(`A download decides the ${own} header itself. Leave it out.`) : headers;
}

export function newDownload(given: string | URL, options: DownloadOptions | undefined, now: number): StoredDownload {
  const { name, sha256, headers, isolation } = options ?? {};
  const url = parseUrl(given);
  if (name !== undefined && !(typeof name === "string" && safeName(name))) refuse("name must be a file's name.");
  if (sha256 !== undefined && !(typeof sha256 === "string" && /^[\da-f]{64}$/i.test(sha256))) {
    refuse("sha256 must be 64 hexadecimal digits.");
  }
  if (isolation !== undefined && typeof isolation !== "string") refuse("isolation must be a string.");
  const chosenName = name && safeName(name);
  return {
    id: toHex(randomBytes(16)),
    url,
    name: chosenName ?? fileName(url),
    type: "",
    state: "waiting",
    received: 0,
    size: undefined,
    sha256: undefined,
    error: undefined,
    startedAt: now,
    request: { headers: parseHeaders(headers), name: chosenName, sha256: sha256?.toLowerCase(), isolation },
    validator: undefined,
  };
}
