/** Reads a consensus (dir-spec, "Vote and consensus status document formats"). */

import { type Bytes, TorError } from "@tearless/base";
import { type Fingerprint, parseBase64, parseFingerprint, parseIntegerPairs, parseTime } from "./fields.ts";
import { type Item, type Section, SourceText } from "./items.ts";
import { Protocols } from "./protocols.ts";
import { parseRouterStatuses, type RouterStatus } from "./router-status.ts";

/** The public network's is 3.5 MB. */
export const MAX_CONSENSUS_SIZE = 64 * 1024 * 1024;
/** Anyone can add to the signatures without breaking them. Nine take under 5 kB. */
const MAX_SIGNATURES_SIZE = 32 * 1024;
const SIGNATURE = "directory-signature";

export interface ConsensusSignature {
  readonly algorithm: string;
  readonly identity: Fingerprint;
  readonly signingKeyDigest: Fingerprint;
  readonly signature: Bytes;
}

export type Flavour = "microdesc" | "ns";

/** Without a type argument, it is of the microdescriptor flavour. */
export interface UnverifiedConsensus<Entry = RouterStatus> {
  readonly flavour: Flavour;
  readonly bytes: Bytes;
  readonly validAfter: number;
  readonly freshUntil: number;
  readonly validUntil: number;
  readonly parameters: ReadonlyMap<string, number>;
  /** Either is absent where the authorities could not agree on it. */
  readonly sharedRandom: { readonly previous: Bytes | undefined; readonly current: Bytes | undefined };
  /** Empty where the authorities could not compute them. */
  readonly bandwidthWeights: ReadonlyMap<string, number>;
  readonly requiredClientProtocols: Protocols;
  readonly requiredRelayProtocols: Protocols;
  /** Parses the entries, which is most of the work, and so is left until the signatures are known to be good. */
  readRelays(): Entry[];
  readonly signedPart: Bytes;
  readonly signatures: readonly ConsensusSignature[];
}

/** A value of the `params` line, kept within its specified range (param-spec). */
export function parameterOf(
  consensus: Pick<UnverifiedConsensus, "parameters"> | undefined,
  name: string,
  fallback: number,
  lowest: number,
  highest: number,
): number {
  return Math.min(highest, Math.max(lowest, consensus?.parameters.get(name) ?? fallback));
}

/**
 * Nothing signs this part, and a cache passes it on as it came. So what C tor would refuse is refused here too: a source
 * could otherwise spoil the consensus for all of that cache's clients.
 */
function parseSignatures({ items }: Section, header: Section): ConsensusSignature[] {
  const voters = header.all("dir-source").map(({ words }) => words[1]?.toUpperCase());
  const signatures = new Map<string, ConsensusSignature>();
  for (const item of items) {
    if (item.keyword !== SIGNATURE) item.fail("follows the signatures");
    const { words } = item;
    const [algorithm = "", name, signingKey] = words.length === 2 ? ["sha1", ...words] : words;
    const signature = item.object("SIGNATURE");
    if (signingKey && algorithm !== "sha1" && algorithm !== "sha256") continue;
    const identity = item.parse(() => parseFingerprint(name));
    const signingKeyDigest = item.parse(() => parseFingerprint(signingKey));
    if (signature.length < 128 || signature.length > 512) item.fail(`has ${signature.length} bytes`);
    if (voters.length > 0 && !voters.includes(identity)) item.fail("is by an authority that did not vote");
    // Only an authority's first counts.
    const key = algorithm + identity;
    if (!signatures.has(key)) signatures.set(key, { algorithm, identity, signingKeyDigest, signature });
  }
  return [...signatures.values()];
}

function parsePairs(item: Item | undefined): Map<string, number> {
  return item?.parse(({ words }) => parseIntegerPairs(words)) ?? new Map();
}

function parseHeader(header: Section, flavour: Flavour) {
  const version = header.startingWith("network-status-version");
  if (version.words[0] !== "3" || (version.words[1] ?? "ns") !== flavour) version.fail(`is not "3 ${flavour}"`);
  const status = header.one("vote-status");
  if (status.words[0] !== "consensus") status.fail('is not "consensus"');
  const time = (keyword: string): number => header.one(keyword).parse(({ value }) => parseTime(value));
  const [validAfter, freshUntil, validUntil] = [time("valid-after"), time("fresh-until"), time("valid-until")];
  if (validAfter >= freshUntil || freshUntil > validUntil) header.one("fresh-until").fail("is out of order");
  const required = (whom: string): Protocols =>
    header.optional(`required-${whom}-protocols`)?.parse(({ value }) => new Protocols(value)) ?? new Protocols("");
  const sharedRandom = (which: string): Bytes | undefined =>
    header.optional(`shared-rand-${which}-value`)?.parse(({ words }) => parseBase64(words[1], 32));
  return {
    flavour,
    validAfter,
    freshUntil,
    validUntil,
    parameters: parsePairs(header.optional("params")),
    sharedRandom: { previous: sharedRandom("previous"), current: sharedRandom("current") },
    requiredClientProtocols: required("client"),
    requiredRelayProtocols: required("relay"),
  };
}

/** The microdescriptor flavour, which clients use. */
export function parseConsensus(bytes: Bytes): UnverifiedConsensus {
  return parseFlavour(bytes, "microdesc", parseRouterStatuses);
}

export function parseFlavour<Entry>(
  bytes: Bytes,
  flavour: Flavour,
  parseEntries: (source: SourceText, from: number, to: number) => Entry[],
): UnverifiedConsensus<Entry> {
  if (bytes.length > MAX_CONSENSUS_SIZE) {
    throw new TorError("too-large", `The consensus is over the limit of ${MAX_CONSENSUS_SIZE} bytes.`);
  }
  const source = new SourceText(bytes, "The consensus");
  const { text } = source;
  const signaturesAt = text.indexOf(`\n${SIGNATURE} `) + 1;
  const footerAt = text.lastIndexOf("\ndirectory-footer\n", signaturesAt) + 1;
  const relaysAt = Math.min(text.indexOf("\nr ") + 1 || text.length, footerAt || text.length);
  const preamble = source.section(0, relaysAt);
  const header = parseHeader(preamble, flavour);
  if (signaturesAt === 0 || footerAt === 0) source.fail(text.length, "it ends without its footer and signatures");
  if (text.length - signaturesAt > MAX_SIGNATURES_SIZE) {
    source.fail(signaturesAt, `its signatures take over ${MAX_SIGNATURES_SIZE} bytes`);
  }
  return {
    ...header,
    bytes,
    readRelays: () => parseEntries(source, relaysAt, footerAt),
    bandwidthWeights: parsePairs(source.section(footerAt, signaturesAt).optional("bandwidth-weights")),
    signatures: parseSignatures(source.section(signaturesAt), preamble),
    signedPart: bytes.subarray(0, signaturesAt + SIGNATURE.length + 1),
  };
}
