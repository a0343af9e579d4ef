/** Lines that server descriptors, extra-info documents and microdescriptors have in common. */

import { parseEndpoint } from "@tearless/base";
import { parseFingerprint, parseRanges, refuse } from "@tearless/netdoc";
import type { Digests } from "../core/document.ts";
import type { Line, Lines, Parser } from "../core/text.ts";
import { key32, type RsaKey, rsaKey } from "../core/values.ts";
import { parsePairs } from "./statistic-values.ts";

export const NO_PORTS = "reject 1-65535";

export interface OrAddress {
  /** IPv6 is in its shortest form, without brackets. */
  readonly address: string;
  readonly port: number;
}

export function parseNickname(text = ""): string {
  return /^[A-Za-z0-9]{1,19}$/.test(text) ? text : refuse(text, "a nickname of 1 to 19 letters and digits");
}

export function parseOrAddress(text = ""): OrAddress {
  const endpoint = parseEndpoint(text);
  return endpoint?.port ? { address: endpoint.host, port: endpoint.port } : refuse(text, "an address and port");
}

export const orAddress: Parser<OrAddress> = ({ words }) => parseOrAddress(words[0]);
export const wordList: Parser<string[]> = ({ words }) => words;
export const fingerprint: Parser<string> = ({ value }) => parseFingerprint(value);

export function relayKey(line: Line): RsaKey {
  const key = rsaKey(line);
  return key.bits === 1024 ? key : line.fail(`has ${key.bits} bits, not 1024`);
}

export function parseProtocols(words: readonly string[]): Record<string, number[]> {
  return parsePairs(words, (text) => {
    const versions = new Set<number>();
    for (const [low, high] of parseRanges(text, 63)) {
      for (let version = low; version <= high; version++) versions.add(version);
    }
    return [...versions].sort((first, second) => first - second);
  });
}

export const protocols: Parser<Record<string, number[]>> = ({ words }) => parseProtocols(words);

/** What scrubbing leaves in place of a bridge's signatures: the hash of each of the original's digests. */
export interface RouterDigests {
  readonly routerDigest: string;
  readonly routerDigestSha256: string | undefined;
}

export function readRouterDigests(lines: Lines): RouterDigests {
  return {
    routerDigest: lines.one("router-digest", fingerprint),
    routerDigestSha256: lines.optional("router-digest-sha256", key32),
  };
}

export function statedDigests(lines: Lines): Digests {
  const { routerDigest, routerDigestSha256 } = readRouterDigests(lines);
  return { sha1: routerDigest, sha256: routerDigestSha256 };
}
