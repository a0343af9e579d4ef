/** A node's three names: its onion address, the IPv6 address that its key gives, and its name in DNS. */

import { createHash } from "node:crypto";
import {
  type Bytes,
  concat,
  foldHostName,
  formatIp,
  messageOf,
  parseIp,
  quote,
  sharePrefix,
  TorError,
} from "@tearless/base";
import { type OnionAddress, parseOnionAddress } from "@tearless/netdoc/onion";
import { readTextFile } from "../text-file.ts";

/** A unique local prefix (RFC 4193, section 3.1), whose 40 bits were drawn at random. */
export const PREFIX = "fd1f:ca0:53b5::";
export const PREFIX_BITS = 48;
/** Resolvers do not pass names under home.arpa on (RFC 8375, section 4), and programs treat them as any other. */
export const DOMAIN = "tearless.home.arpa";

const PREFIX_BYTES = parseIp(PREFIX) as Bytes;

export interface OverlayNode extends OnionAddress {
  readonly ip: Bytes;
  /** What this machine's user calls it. */
  readonly alias?: string | undefined;
}

export function isInOverlay(ip: Bytes): boolean {
  return sharePrefix(ip, PREFIX_BYTES, PREFIX_BITS);
}

export function nodeOf({ address, publicKey }: OnionAddress): OverlayNode {
  const hash = createHash("sha256").update("tearless tun address 1\0").update(publicKey).digest();
  const length = PREFIX_BITS / 8;
  return { address, publicKey, ip: concat(PREFIX_BYTES.subarray(0, length), hash.subarray(0, 16 - length)) };
}

export function hostNameOf({ address, alias }: OverlayNode): string {
  return `${alias ?? address.replace(/\.onion$/, "")}.${DOMAIN}`;
}

/** `[NAME=]ADDRESS`. The address is an onion address, with or without its ending, or the node's name in DNS. */
export function parsePeer(text: string): OverlayNode {
  const equals = text.indexOf("=");
  const alias = equals < 0 ? undefined : text.slice(0, equals).trim().toLowerCase();
  const host = text
    .slice(equals + 1)
    .trim()
    .toLowerCase();
  // Shorter than an onion address, so that one node's name can never be another's address.
  if (alias !== undefined && !/^[a-z\d]([a-z\d-]{0,30}[a-z\d])?$/.test(alias)) {
    throw new TorError(
      "bad-argument",
      `A peer's name has 1 to 32 letters, digits and inner hyphens, unlike ${quote(alias)}.`,
    );
  }
  const ip = parseIp(host);
  if (ip) {
    throw new TorError("bad-argument", `${formatIp(ip)} does not hold a peer's key. Give the peer's onion address.`);
  }
  const label = foldHostName(host)
    .replace(`.${DOMAIN}`, "")
    .replace(/\.onion$/, "");
  // All before the last dot would be taken for a subdomain, and be lost.
  if (label.includes(".")) throw new TorError("bad-argument", `${quote(host)} is not one onion address.`);
  return { ...nodeOf(parseOnionAddress(`${label}.onion`)), alias };
}

/** The peers that the command line names, one by one or in a file. */
export async function gatherPeers(given: readonly string[], path: string | undefined): Promise<OverlayNode[]> {
  const peers = given.map(parsePeer);
  if (path === undefined) return peers;
  for (const [index, line] of (await readTextFile(path)).split(/\r\n?|\n/).entries()) {
    const text = line.replace(/#.*/s, "").trim();
    try {
      if (text) peers.push(parsePeer(text));
    } catch (cause) {
      throw new TorError("bad-argument", `${quote(path, 300)}, line ${index + 1}: ${messageOf(cause)}`, { cause });
    }
  }
  return peers;
}
