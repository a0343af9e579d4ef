/** What a relay and a scrubbed bridge both say in a server descriptor (dir-spec, "Server descriptor format"). */

import { parseIp } from "@tearless/base";
import { parseBase64, parseFingerprint, parseInteger, refuse, unpaddedBase64 } from "@tearless/netdoc";
import type { Lines, Parser } from "../core/text.ts";
import { freeText, key32, policyRule, policySummary, time } from "../core/values.ts";
import {
  fingerprint,
  NO_PORTS,
  type OrAddress,
  orAddress,
  parseNickname,
  protocols,
  wordList,
} from "./shared-lines.ts";
import { type History, type Overload, parseCount, parseHistory, parseOverload } from "./statistic-values.ts";

/** In bytes a second. */
export interface Bandwidth {
  readonly average: number;
  readonly burst: number;
  readonly observed: number;
}

export interface ServerFields {
  readonly nickname: string;
  readonly address: string;
  readonly orPort: number;
  readonly socksPort: number | undefined;
  readonly dirPort: number | undefined;
  readonly orAddresses: readonly OrAddress[];
  readonly fingerprint: string | undefined;
  readonly ed25519Identity: string | undefined;
  readonly ntorKey: string | undefined;
  readonly published: Date;
  /** In seconds. Some old relays wrote a negative one after their clock was set back. */
  readonly uptime: number | undefined;
  readonly bandwidth: Bandwidth;
  readonly platform: string | undefined;
  /** These two are from a `platform` of the form "Tor VERSION on SYSTEM". */
  readonly torVersion: string | undefined;
  readonly operatingSystem: string | undefined;
  readonly contact: string | undefined;
  /** As written: nicknames, and fingerprints after a `$`. */
  readonly family: readonly string[];
  readonly protocols: Readonly<Record<string, readonly number[]>> | undefined;
  /** The `protocols` line, which `proto` replaced in tor 0.2.9. */
  readonly legacyProtocols: { readonly link: readonly number[]; readonly circuit: readonly number[] } | undefined;
  readonly exitPolicy: readonly string[];
  readonly ipv6Policy: string;
  readonly extraInfoDigest: string | undefined;
  readonly extraInfoDigestSha256: string | undefined;
  /** On a bridge, none means `any`. */
  readonly bridgeDistribution: string | undefined;
  readonly overloadGeneral: Overload | undefined;
  readonly readHistory: History | undefined;
  readonly writeHistory: History | undefined;
  readonly hibernating: boolean;
  readonly eventdns: boolean | undefined;
  readonly cachesExtraInfo: boolean;
  readonly hiddenServiceDir: boolean;
  readonly tunnelledDirServer: boolean;
  readonly allowSingleHopExits: boolean;
}

type RouterLine = Pick<ServerFields, "nickname" | "address" | "orPort" | "socksPort" | "dirPort">;

export const router: Parser<RouterLine> = ({ words: [nickname, address = "", orPort, socksPort, dirPort] }) => ({
  nickname: parseNickname(nickname),
  address: parseIp(address)?.length === 4 ? address : refuse(address, "an IPv4 address"),
  orPort: parseInteger(orPort, 0, 65535),
  socksPort: parseInteger(socksPort, 0, 65535) || undefined,
  dirPort: parseInteger(dirPort, 0, 65535) || undefined,
});

export const extraInfoDigests: Parser<{ sha1: string; sha256: string | undefined }> = ({ words: [sha1, sha256] }) => ({
  sha1: parseFingerprint(sha1),
  sha256: sha256 && unpaddedBase64(parseBase64(sha256, 32)),
});

const bandwidth: Parser<Bandwidth> = ({ words: [average, burst, observed] }) => ({
  average: parseCount(average),
  burst: parseCount(burst),
  observed: parseCount(observed),
});

const bool: Parser<boolean> = ({ words }) => parseInteger(words[0], 0, 1) === 1;

const distribution: Parser<string> = ({ words: [method = ""] }) =>
  /^[\w-]+$/.test(method) ? method : refuse(method, "a method of distribution");

/** dir-spec says not to parse this line, so one of another form is no fault. */
const legacyProtocols: Parser<ServerFields["legacyProtocols"]> = ({ words }) => {
  const [, link, circuit] = /^Link ([\d ]+) Circuit ([\d ]+)$/.exec(words.join(" ")) ?? [];
  return link && circuit ? { link: link.split(" ").map(Number), circuit: circuit.split(" ").map(Number) } : undefined;
};

function readExitPolicy(lines: Lines): string[] {
  const keywords = ["accept", "reject"];
  if (!lines.all.some(({ keyword }) => keywords.includes(keyword))) {
    lines.text.report(0, 'what starts here has no "accept" or "reject" line');
  }
  // C tor refuses a descriptor with these, and passing over one would misstate the policy.
  lines.many(["accept6", "reject6"], (line) => line.fail('belongs in a torrc: a descriptor has "ipv6-policy"'));
  return lines.many(keywords, policyRule);
}

export function readServerFields(lines: Lines): ServerFields {
  const platform = lines.optional("platform", freeText);
  const torVersion = /^(?:node-)?Tor (\d+\.\d+\.\d+\S*)/.exec(platform ?? "")?.[1];
  const extraInfo = lines.optional("extra-info-digest", extraInfoDigests);
  return {
    ...lines.one("router", router),
    orAddresses: lines.many("or-address", orAddress),
    fingerprint: lines.optional("fingerprint", fingerprint),
    ed25519Identity: lines.optional("master-key-ed25519", key32),
    ntorKey: lines.optional("ntor-onion-key", key32),
    published: lines.one("published", time),
    uptime: lines.optional("uptime", ({ words }) => parseInteger(words[0], -(2 ** 31), Number.MAX_SAFE_INTEGER)),
    bandwidth: lines.one("bandwidth", bandwidth),
    platform,
    torVersion,
    operatingSystem: torVersion && / on (.+)/s.exec(platform ?? "")?.[1],
    contact: lines.optional("contact", freeText),
    family: lines.optional("family", wordList) ?? [],
    protocols: lines.optional("proto", protocols),
    legacyProtocols: lines.optional("protocols", legacyProtocols),
    exitPolicy: readExitPolicy(lines),
    ipv6Policy: lines.optional("ipv6-policy", policySummary) ?? NO_PORTS,
    extraInfoDigest: extraInfo?.sha1,
    extraInfoDigestSha256: extraInfo?.sha256,
    bridgeDistribution: lines.optional("bridge-distribution-request", distribution),
    overloadGeneral: lines.optional("overload-general", ({ value }) => parseOverload(value)),
    readHistory: lines.optional("read-history", ({ value }) => parseHistory(value)),
    writeHistory: lines.optional("write-history", ({ value }) => parseHistory(value)),
    hibernating: lines.optional("hibernating", bool) ?? false,
    eventdns: lines.optional("eventdns", bool),
    cachesExtraInfo: lines.flag("caches-extra-info"),
    hiddenServiceDir: lines.flag("hidden-service-dir"),
    tunnelledDirServer: lines.flag("tunnelled-dir-server"),
    allowSingleHopExits: lines.flag("allow-single-hop-exits"),
  };
}
