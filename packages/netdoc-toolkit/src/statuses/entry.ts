/** What a network status says of one relay (dir-spec, "Vote and consensus status document formats"). */

import { INT32_MAX, TorError } from "@tearless/base";
import {
  fingerprintFromBase64,
  Memo,
  PortPolicy,
  parseBase64,
  parseInteger,
  parseTime,
  refuse,
  unpaddedBase64,
} from "@tearless/netdoc";
import type { Line, Lines } from "../core/text.ts";
import { key32, wordsOf } from "../core/values.ts";
import { type OrAddress, parseNickname, parseOrAddress, parseProtocols } from "../descriptors/shared-lines.ts";
import { parsePairs } from "../descriptors/statistic-values.ts";
import { decimalPairs, type ProtocolVersions, parseFlags, parseIpv4, parsePort, UINT32 } from "./values.ts";

/** Seven bytes can stand for a list of 64 versions. A real consensus has a few thousand. */
const MAX_PROTOCOL_BYTES = 1024 * 1024;

export interface RelayStatus {
  readonly nickname: string;
  readonly fingerprint: string;
  /** The SHA-1 of its server descriptor. The microdescriptor flavour has none. */
  readonly descriptorDigest: string | undefined;
  /** The SHA-256 of its microdescriptor. Only that flavour has one. */
  readonly microdescriptorDigest: string | undefined;
  /** Of its descriptor. A consensus may give a fixed date instead. */
  readonly published: Date;
  readonly address: string;
  readonly orPort: number;
  readonly dirPort: number | undefined;
  readonly orAddresses: readonly OrAddress[];
  readonly flags: readonly string[];
  /** As in `Tor 0.4.9.11`. */
  readonly software: string | undefined;
  /** As in `0.4.9.11`, if the software is Tor. */
  readonly torVersion: string | undefined;
  readonly protocols: ProtocolVersions | undefined;
  /** Its weight, nominally in kilobytes a second. */
  readonly bandwidth: number | undefined;
  /** What a voter's bandwidth scanner found. */
  readonly measured: number | undefined;
  /** Whether `bandwidth` rests on fewer than three measurements. */
  readonly isUnmeasured: boolean;
  /** The other words of the `w` line, such as `GuardFraction=80`. */
  readonly otherWeights: readonly string[];
  readonly ipv4Policy: string | undefined;
  readonly unrecognizedLines: readonly string[];
}

export interface VotedRelayStatus extends RelayStatus {
  /** `none` if the voter knows that it has none. */
  readonly ed25519Identity: string | undefined;
  /** What each group of consensus methods would make of its descriptor, by algorithm. */
  readonly microdescriptorDigests: readonly {
    readonly methods: readonly number[];
    readonly digests: Readonly<Record<string, string>>;
  }[];
  /** Such as `wfu`, `tk` and `mtbf`. */
  readonly stats: Readonly<Record<string, number>> | undefined;
}

export type EntryKind = "ns" | "microdesc" | "v2";

export const NONE: readonly never[] = Object.freeze([]);

/** For one document, whose thousands of entries share a few dozen such lines, and so their frozen results. */
export function sharedParsers() {
  let protocolBytes = 0;
  return {
    flags: new Memo((text) => Object.freeze(parseFlags(text))),
    protocols: new Memo((text): ProtocolVersions => {
      protocolBytes += text.length;
      if (protocolBytes > MAX_PROTOCOL_BYTES) {
        throw new TorError("too-large", `A status has over ${MAX_PROTOCOL_BYTES} bytes of different "pr" lines.`);
      }
      const protocols = parseProtocols(wordsOf(text));
      for (const versions of Object.values(protocols)) Object.freeze(versions);
      return Object.freeze(protocols);
    }),
    version: new Memo((software) => /^Tor (\d+\.\d+\.\d\S*)/.exec(software)?.[1]),
    policy: new Memo((text) => {
      const summary = wordsOf(text).slice(0, 2).join(" ");
      new PortPolicy(summary);
      return summary;
    }),
  };
}

export type SharedParsers = ReturnType<typeof sharedParsers>;

function parseRelayLine({ words }: Line, kind: EntryKind) {
  const [date, clock, address, orPort, dirPort] = words.slice(kind === "microdesc" ? 2 : 3);
  return {
    nickname: parseNickname(words[0]),
    fingerprint: fingerprintFromBase64(words[1]),
    descriptorDigest: kind === "microdesc" ? undefined : fingerprintFromBase64(words[2]),
    published: new Date(parseTime(`${date ?? ""} ${clock ?? ""}`)),
    address: parseIpv4(address),
    orPort: parsePort(orPort),
    dirPort: parsePort(dirPort) || undefined,
  };
}

function parseWeights({ words }: Line) {
  const isKnown = (word: string): boolean => /^(?:Bandwidth|Measured|Unmeasured)=/.test(word);
  const known = parsePairs(words.filter(isKnown), (text) => parseInteger(text, 0, UINT32));
  if (known.Unmeasured !== undefined && known.Unmeasured !== 1) refuse(`Unmeasured=${known.Unmeasured}`, "allowed");
  return {
    bandwidth: known.Bandwidth ?? refuse(words.join(" "), 'a list with "Bandwidth="'),
    measured: known.Measured,
    isUnmeasured: known.Unmeasured === 1,
    otherWeights: words.filter((word) => !isKnown(word)),
  };
}

export function readEntry(lines: Lines, kind: EntryKind, parsers: SharedParsers): RelayStatus {
  const relay = lines.one("r", (line) => parseRelayLine(line, kind));
  const flags = ({ value }: Line): readonly string[] => parsers.flags.of(value);
  const software = lines.optional("v", (line) => line.freeText.replace(/[ \t]+/g, " "));
  const weights = lines.optional("w", parseWeights);
  return {
    ...relay,
    microdescriptorDigest: kind === "microdesc" ? lines.one("m", key32) : undefined,
    orAddresses: lines.many("a", ({ words }) => parseOrAddress(words[0])),
    flags: kind === "v2" ? (lines.optional("s", flags) ?? NONE) : lines.one("s", flags),
    software,
    torVersion: software && parsers.version.of(software),
    protocols: lines.optional("pr", ({ value }) => parsers.protocols.of(value)),
    bandwidth: weights?.bandwidth,
    measured: weights?.measured,
    isUnmeasured: weights?.isUnmeasured ?? false,
    otherWeights: weights?.otherWeights ?? NONE,
    ipv4Policy: lines.optional("p", ({ value }) => parsers.policy.of(value)),
    unrecognizedLines: lines.unrecognized(),
  };
}

export function readVotedEntry(lines: Lines, parsers: SharedParsers): VotedRelayStatus {
  const identities = lines.all.filter(({ keyword, words }) => keyword === "id" && words[0] === "ed25519");
  const [identity, second] = identities;
  if (second) lines.text.report(second.start, '"id ed25519" occurs twice');
  const voted = {
    ed25519Identity: lines.text.attempt(() =>
      identity?.parse(({ words: [, key] }) => (key === "none" ? key : unpaddedBase64(parseBase64(key, 32)))),
    ),
    microdescriptorDigests: lines.many("m", ({ words: [methods = "", ...digests] }) => ({
      methods: methods.split(",").map((method) => parseInteger(method, 1, INT32_MAX)),
      digests: parsePairs(digests, (text) => text),
    })),
    stats: lines.optional("stats", decimalPairs),
  };
  return { ...readEntry(lines, "ns", parsers), ...voted };
}
