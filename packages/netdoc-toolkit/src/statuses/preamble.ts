/** The lines at the top that votes and consensuses share, and the one that names an authority. */

import { INT32_MAX } from "@tearless/base";
import { parseBase64, parseFingerprint, parseInteger, refuse, unpaddedBase64 } from "@tearless/netdoc";
import { validity } from "../core/checks.ts";
import type { Check } from "../core/document.ts";
import type { Context } from "../core/format.ts";
import type { Line, Lines, Parser } from "../core/text.ts";
import { time } from "../core/values.ts";
import { protocols } from "../descriptors/shared-lines.ts";
import { parsePairs } from "../descriptors/statistic-values.ts";
import {
  integerPairs,
  type ProtocolVersions,
  parseFlags,
  parseIpv4,
  parsePort,
  required,
  versionList,
} from "./values.ts";

export interface Period {
  readonly validAfter: Date;
  readonly freshUntil: Date;
  readonly validUntil: Date;
}

export interface SharedRandomValue {
  /** How many authorities' reveals went into it. */
  readonly reveals: number;
  readonly value: string;
}

export interface RecommendedPackage {
  readonly name: string;
  readonly version: string;
  readonly url: string;
  readonly digests: Readonly<Record<string, string>>;
}

export interface Preamble extends Period {
  readonly version: number;
  /** The time allowed for collecting votes, and then signatures. */
  readonly voteSeconds: number;
  readonly distributionSeconds: number;
  readonly clientVersions: readonly string[] | undefined;
  readonly serverVersions: readonly string[] | undefined;
  readonly packages: readonly RecommendedPackage[];
  readonly knownFlags: readonly string[];
  readonly recommendedClientProtocols: ProtocolVersions | undefined;
  readonly recommendedRelayProtocols: ProtocolVersions | undefined;
  readonly requiredClientProtocols: ProtocolVersions | undefined;
  readonly requiredRelayProtocols: ProtocolVersions | undefined;
  readonly parameters: Readonly<Record<string, number>>;
  readonly previousSharedRandom: SharedRandomValue | undefined;
  readonly currentSharedRandom: SharedRandomValue | undefined;
}

export interface DirectorySource {
  readonly nickname: string;
  /** Its v3 identity, which is not its fingerprint as a relay. */
  readonly identity: string;
  readonly hostname: string;
  readonly address: string;
  readonly dirPort: number | undefined;
  readonly orPort: number;
}

export function directorySource({ words }: Line): DirectorySource {
  const [nickname = "", identity, hostname, address, dirPort, orPort] = words;
  return {
    nickname: /^[A-Za-z0-9]{1,19}(?:-legacy)?$/.test(nickname) ? nickname : refuse(nickname, "a nickname"),
    identity: parseFingerprint(identity),
    hostname: required(hostname, "a host name"),
    address: parseIpv4(address),
    dirPort: parsePort(dirPort) || undefined,
    orPort: parsePort(orPort),
  };
}

export function readPeriod(lines: Lines): Period {
  const validAfter = lines.one("valid-after", time);
  const freshUntil = lines.one("fresh-until", time);
  const validUntil = lines.one("valid-until", time);
  if (validAfter >= freshUntil || freshUntil > validUntil) {
    lines.text.report(lines.line("fresh-until").start, '"fresh-until" is not between "valid-after" and "valid-until"');
  }
  return { validAfter, freshUntil, validUntil };
}

export function checkPeriod({ validAfter, validUntil }: Period, context: Context, what: string): Check {
  return { name: "validity", ...validity(context, what, { from: +validAfter, until: +validUntil }) };
}

/** Lines that belong to the other of the two kinds. */
export function forbid(lines: Lines, keywords: readonly string[], kind: string): void {
  lines.many(keywords, (line) => line.fail(`does not occur in a ${kind}`));
}

function checkAscending(line: Line, names: readonly string[]): void {
  const late = names.find((name, index) => name <= (names[index - 1] ?? ""));
  if (late !== undefined) refuse(late, `in its place: the names on a "${line.keyword}" line ascend`);
}

const sharedRandom: Parser<SharedRandomValue> = ({ words }) => ({
  reveals: parseInteger(words[0], 0, INT32_MAX),
  value: unpaddedBase64(parseBase64(words[1], 32)),
});

const recommendedPackage: Parser<RecommendedPackage> = ({ words: [name, version, url, ...digests] }) => ({
  name: required(name, "a name"),
  version: required(version, "a version"),
  url: required(url, "a URL"),
  digests: parsePairs(digests, (text) => text),
});

export function readPreamble(lines: Lines, status: "vote" | "consensus", flavour: string): Preamble {
  const version = lines
    .startsWith("network-status-version")
    .one("network-status-version", ({ words, value }) =>
      words[0] === "3" && (words[1] ?? "ns") === flavour ? 3 : refuse(value, `version 3 of the flavour "${flavour}"`),
    );
  lines.one("vote-status", ({ words: [text = ""] }) => text === status || refuse(text, `"${status}"`));
  const delays = lines.one("voting-delay", ({ words }) => ({
    voteSeconds: parseInteger(words[0], 0, INT32_MAX),
    distributionSeconds: parseInteger(words[1], 0, INT32_MAX),
  }));
  const parameters = lines.optional("params", (line) => {
    const pairs = integerPairs(line);
    const names = line.words.map((word) => word.slice(0, word.indexOf("=")));
    lines.text.attempt(() => line.parse(() => checkAscending(line, names)));
    return pairs;
  });
  return {
    version,
    ...readPeriod(lines),
    ...delays,
    clientVersions: lines.optional("client-versions", versionList),
    serverVersions: lines.optional("server-versions", versionList),
    packages: lines.many("package", recommendedPackage),
    knownFlags: lines.one("known-flags", ({ value }) => parseFlags(value)),
    recommendedClientProtocols: lines.optional("recommended-client-protocols", protocols),
    recommendedRelayProtocols: lines.optional("recommended-relay-protocols", protocols),
    requiredClientProtocols: lines.optional("required-client-protocols", protocols),
    requiredRelayProtocols: lines.optional("required-relay-protocols", protocols),
    parameters: parameters ?? {},
    previousSharedRandom: lines.optional("shared-rand-previous-value", sharedRandom),
    currentSharedRandom: lines.optional("shared-rand-current-value", sharedRandom),
  };
}
