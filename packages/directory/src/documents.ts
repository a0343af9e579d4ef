/** Downloads a verified consensus, and descriptors, from one relay after another (dir-spec, "Client operation"). */

import { type Bytes, HOUR, MINUTE, TorError } from "@tearless/base";
import type { HeaderList } from "@tearless/http";
import {
  type AuthorityCertificate,
  applyConsensusDiff,
  type Consensus,
  type ConsensusTrust,
  checkTime,
  diffDigest,
  type Flavour,
  isConsensusDiff,
  MAX_CONSENSUS_SIZE,
  parameterOf,
  parseAuthorityCertificates,
  type UnverifiedConsensus,
  uncheckableSignatures,
  verifyAuthorityCertificate,
  verifyConsensus,
} from "@tearless/netdoc";
import type { Circuit } from "@tearless/protocol";
import { requestDocument } from "./request.ts";

/** C tor's limit for one tunnelled request. */
const DIGESTS_PER_REQUEST = 500;
const PARALLEL_REQUESTS = 3;
const MAX_DESCRIPTOR_REPLY_SIZE = 24 * 1024 * 1024;
const MAX_CERTIFICATE_REPLY_SIZE = 256 * 1024;

export interface ConsensusDownload<Entry> extends ConsensusTrust {
  readonly flavour: Flavour;
  parse(bytes: Bytes): UnverifiedConsensus<Entry>;
  /** The one of this flavour that is held. */
  readonly current: Consensus<Entry> | undefined;
}

async function downloadCertificates(
  circuit: Circuit,
  consensus: UnverifiedConsensus<unknown>,
  trust: ConsensusTrust,
  signal: AbortSignal,
): Promise<AuthorityCertificate[]> {
  const pairs = uncheckableSignatures(consensus, trust).map((each) => `${each.identity}-${each.signingKeyDigest}`);
  if (pairs.length === 0) return [];
  const path = `/tor/keys/fp-sk/${[...new Set(pairs)].sort().join("+")}`;
  const reply = await requestDocument(circuit, { path, limit: MAX_CERTIFICATE_REPLY_SIZE }, signal);
  const sent = reply ? parseAuthorityCertificates(reply) : [];
  return Promise.all(
    sent.filter(({ identity }) => trust.authorities.includes(identity)).map(verifyAuthorityCertificate),
  );
}

/** The whole document, also where a diff came. `undefined` if the relay has none, or none newer than `current`. */
async function requestConsensus(
  circuit: Circuit,
  download: ConsensusDownload<unknown>,
  mayDiff: boolean,
  signal: AbortSignal,
): Promise<{ bytes: Bytes; byDiff: boolean } | undefined> {
  const { authorities, flavour, current } = download;
  // Naming the authorities lets the relay refuse when too few of them have signed. C tor sends three bytes of each.
  const prefixes = authorities.map((identity) => identity.slice(0, 6)).sort();
  const path = `/tor/status-vote/current/consensus${flavour === "ns" ? "" : "-microdesc"}/${prefixes.join("+")}`;
  const headers: HeaderList = [];
  if (current) {
    // C tor's margin for clocks: three minutes, or half of a shorter voting interval.
    const since = current.validAfter + Math.min(3 * MINUTE, (current.freshUntil - current.validAfter) / 2);
    headers.push(["If-Modified-Since", new Date(since).toUTCString()]);
  }
  const baseDigest = current && mayDiff ? diffDigest(current.signedPart) : undefined;
  if (baseDigest) headers.push(["X-Or-Diff-From-Consensus", baseDigest]);

  const reply = await requestDocument(circuit, { path, headers, limit: MAX_CONSENSUS_SIZE }, signal);
  if (!reply || !current || !baseDigest || !isConsensusDiff(reply)) return reply && { bytes: reply, byDiff: false };
  try {
    return { bytes: applyConsensusDiff(current.bytes, baseDigest, reply), byDiff: true };
  } catch {
    return requestConsensus(circuit, download, false, signal);
  }
}

/** A consensus newer than `current`, or `undefined` if the relay has none and `current` is still timely. */
export async function downloadConsensus<Entry>(
  circuit: Circuit,
  download: ConsensusDownload<Entry>,
  signal: AbortSignal,
): Promise<{ consensus: Consensus<Entry>; byDiff: boolean } | undefined> {
  const { current, now } = download;
  const hours = parameterOf(current, "try-diff-for-consensus-newer-than", 72, 0, 8192);
  const mayDiff = !!current && now - current.validAfter <= hours * HOUR;
  const reply = await requestConsensus(circuit, download, mayDiff, signal);
  const unverified = reply && download.parse(reply.bytes);
  if (current && (!unverified || unverified.validAfter <= current.validAfter)) {
    checkTime(current, now);
    return undefined;
  }
  if (!unverified) {
    throw new TorError(
      "directory-unavailable",
      "A relay has no consensus that is signed by this network's authorities.",
    );
  }
  const certificates = [
    ...download.certificates,
    ...(await downloadCertificates(circuit, unverified, download, signal)),
  ];
  return { consensus: await verifyConsensus(unverified, { ...download, certificates }), byDiff: reply.byDiff };
}

/** Asks for the descriptors that a consensus of this flavour lists. `take` gets each reply, and must check it. */
export async function downloadDescriptors(
  circuit: Circuit,
  flavour: Flavour,
  wanted: readonly string[],
  signal: AbortSignal,
  take: (reply: Bytes | undefined, asked: number) => Promise<void>,
): Promise<void> {
  const digests = wanted.toSorted();
  const work = async (): Promise<void> => {
    while (digests.length > 0) {
      const batch = digests.splice(0, DIGESTS_PER_REQUEST);
      const path = flavour === "ns" ? `/tor/server/d/${batch.join("+")}` : `/tor/micro/d/${batch.join("-")}`;
      await take(await requestDocument(circuit, { path, limit: MAX_DESCRIPTOR_REPLY_SIZE }, signal), batch.length);
    }
  };
  await Promise.all(Array.from({ length: PARALLEL_REQUESTS }, work));
}

/** Opens a circuit of one hop to a directory cache, within a bounded time. Whoever calls it closes the circuit. */
export type OpenCircuit = () => Promise<Circuit>;

export interface Asking<Source> {
  open(source: Source): Promise<Circuit>;
  /** Resolves with whether that is enough, so that no further relay is asked. */
  ask(circuit: Circuit, source: Source): Promise<boolean>;
  /** The next relay is asked unless this throws. `circuit` is there if the relay was reached. */
  onFailure(error: unknown, source: Source, circuit: Circuit | undefined): void;
  readonly signal: AbortSignal;
}

/** Resolves with whether a relay gave enough. */
export async function askInTurn<Source>(sources: readonly Source[], asking: Asking<Source>): Promise<boolean> {
  for (const source of sources) {
    let circuit: Circuit | undefined;
    try {
      circuit = await asking.open(source);
      if (await asking.ask(circuit, source)) return true;
    } catch (error) {
      asking.signal.throwIfAborted();
      asking.onFailure(error, source, circuit);
    } finally {
      circuit?.close();
    }
  }
  return false;
}
