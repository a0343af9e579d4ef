/** Makes a consensus of either flavour for a network with one authority (dir-spec, "Computing a consensus"). */

import { type Bytes, type Endpoint, formatEndpoint, SECOND } from "@tearless/base";
import { digest, fromHex, type RsaPrivateKey, signBareRsa, toBase64, utf8 } from "@tearless/crypto";
import type { Flavour } from "./consensus.ts";
import { type Fingerprint, fingerprintOf, formatTime, toFingerprint } from "./fields.ts";
import { formatObject, unpaddedBase64 } from "./items.ts";

const CONSENSUS_METHOD = 35;
/** The microdescriptor flavour has this in place of a descriptor's date, which keeps diffs small. */
const DUMMY_DATE = "2038-01-01 00:00:00";

export interface ConsensusEntry<Microdescriptor = Bytes> {
  readonly nickname: string;
  readonly fingerprint: Fingerprint;
  readonly ipv4: Endpoint;
  readonly dirPort?: number | undefined;
  readonly otherAddresses?: readonly Endpoint[];
  readonly software?: string | undefined;
  /** The SHA-1, in hexadecimal, and the date of its server descriptor. */
  readonly descriptorDigest: string;
  readonly published: number;
  /** Its text, or its SHA-256 in base64. */
  readonly microdescriptor: Microdescriptor;
  readonly flags: readonly string[];
  readonly protocols: string;
  readonly bandwidth: number;
  readonly policySummary: string;
}

export interface ConsensusContent<Microdescriptor = Bytes> {
  readonly validAfter: number;
  readonly freshUntil: number;
  readonly validUntil: number;
  /** The time allowed for collecting votes, and again for signatures. */
  readonly votingDelay: number;
  readonly knownFlags: readonly string[];
  readonly protocols: Readonly<Record<`${"recommended" | "required"}-${"client" | "relay"}`, string>>;
  readonly parameters: Readonly<Record<string, number>>;
  readonly sharedRandom: { readonly previous?: Bytes | undefined; readonly current?: Bytes | undefined };
  readonly entries: readonly ConsensusEntry<Microdescriptor>[];
  readonly bandwidthWeights: Readonly<Record<string, number>>;
}

export interface ConsensusSigner {
  readonly nickname: string;
  readonly contact: string;
  readonly v3Identity: Fingerprint;
  /** Its ORPort. */
  readonly ipv4: Endpoint;
  readonly signingKey: RsaPrivateKey;
}

/** C tor refuses lists that are not in the order of their names' bytes. */
function sortedPairs(pairs: Readonly<Record<string, number | string>>, format: (name: string) => string): string[] {
  return Object.keys(pairs)
    .sort()
    .map((name) => `${format(name)}${pairs[name]}`);
}

async function microdescriptorDigest(microdescriptor: Bytes | string): Promise<string> {
  return typeof microdescriptor === "string"
    ? microdescriptor
    : unpaddedBase64(await digest("SHA-256", microdescriptor));
}

async function entryLines(entry: ConsensusEntry<Bytes | string>, isMicro: boolean): Promise<string[]> {
  const { nickname, fingerprint, ipv4, dirPort = 0, otherAddresses = [], software, microdescriptor } = entry;
  const descriptor = isMicro
    ? DUMMY_DATE
    : `${unpaddedBase64(fromHex(entry.descriptorDigest))} ${formatTime(entry.published)}`;
  return [
    `r ${nickname} ${unpaddedBase64(fromHex(fingerprint))} ${descriptor} ${ipv4.host} ${ipv4.port} ${dirPort}`,
    ...otherAddresses.map((address) => `a ${formatEndpoint(address)}`),
    ...(isMicro ? [`m ${await microdescriptorDigest(microdescriptor)}`] : []),
    `s ${entry.flags.toSorted().join(" ")}`,
    ...(software ? [`v ${software}`] : []),
    `pr ${entry.protocols}`,
    `w Bandwidth=${entry.bandwidth}`,
    ...(isMicro ? [] : [`p ${entry.policySummary}`]),
  ];
}

export async function writeConsensus(
  flavour: Flavour,
  content: ConsensusContent<Bytes | string>,
  { nickname, contact, v3Identity, ipv4, signingKey }: ConsensusSigner,
): Promise<Bytes> {
  const isMicro = flavour === "microdesc";
  const entries = content.entries.toSorted((first, second) => (first.fingerprint < second.fingerprint ? -1 : 1));
  const linesOf = async (micro: boolean): Promise<string[]> =>
    (await Promise.all(entries.map((entry) => entryLines(entry, micro)))).flat();
  // A lone authority casts no vote, so the digest is that of the entries that a vote would hold.
  const voteDigest = await digest("SHA-1", utf8((await linesOf(false)).join("\n")));
  const delay = content.votingDelay / SECOND;
  const { previous, current } = content.sharedRandom;
  const signed = [
    `network-status-version 3${isMicro ? " microdesc" : ""}`,
    "vote-status consensus",
    `consensus-method ${CONSENSUS_METHOD}`,
    `valid-after ${formatTime(content.validAfter)}`,
    `fresh-until ${formatTime(content.freshUntil)}`,
    `valid-until ${formatTime(content.validUntil)}`,
    `voting-delay ${delay} ${delay}`,
    `known-flags ${content.knownFlags.toSorted().join(" ")}`,
    ...sortedPairs(content.protocols, (name) => `${name}-protocols `),
    `params ${sortedPairs(content.parameters, (name) => `${name}=`).join(" ")}`,
    ...(previous ? [`shared-rand-previous-value 1 ${toBase64(previous)}`] : []),
    ...(current ? [`shared-rand-current-value 1 ${toBase64(current)}`] : []),
    `dir-source ${nickname} ${v3Identity} ${ipv4.host} ${ipv4.host} 0 ${ipv4.port}`,
    `contact ${contact}`,
    `vote-digest ${toFingerprint(voteDigest)}`,
    ...(await linesOf(isMicro)),
    "directory-footer",
    `bandwidth-weights ${sortedPairs(content.bandwidthWeights, (name) => `${name}=`).join(" ")}`,
    "directory-signature ",
  ].join("\n");
  const signature = signBareRsa(signingKey, await digest(isMicro ? "SHA-256" : "SHA-1", utf8(signed)));
  const signer = `${isMicro ? "sha256 " : ""}${v3Identity} ${await fingerprintOf(signingKey.publicKey)}`;
  return utf8(`${signed}${signer}\n${formatObject("SIGNATURE", signature)}\n`);
}
