/** One round of a client's: gets the consensus and its microdescriptors from relays. */

import { type Clock, HOUR, hasCode, isTransportFailure, messageOf, TorError } from "@tearless/base";
import { shuffled } from "@tearless/crypto";
import { type DirectoryServer, type Network, parseConsensus, splitMicrodescriptors } from "@tearless/netdoc";
import { type Circuit, clockSkewError } from "@tearless/protocol";
import { Directory, type SourcedDirectory } from "./directory.ts";
import { askInTurn, downloadConsensus, downloadDescriptors, type OpenCircuit } from "./documents.ts";
import { describedShare, isUntimely } from "./usability.ts";

/** A bootstrap asks this many fallbacks at most, and then this many authorities. */
const FALLBACKS_ASKED = 4;
const AUTHORITIES_ASKED = 3;
/** While less of the paths' weight than this is described, a further relay is asked for the rest. */
const COMPLETE_ENOUGH = 0.97;
/** One relay's clock may be wrong, or it may lie. */
const WITNESSES_OF_SKEW = 2;

/** The relays to ask without a directory, in order. */
export function fallbacksOf(network: Network): DirectoryServer[] {
  return [
    ...shuffled(network.fallbacks).slice(0, FALLBACKS_ASKED),
    ...shuffled(network.authorities).slice(0, AUTHORITIES_ASKED),
  ];
}

export interface DirectoryDownload {
  readonly network: Network;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  /** What there is so far. The microdescriptors that it lacks are added to it. */
  readonly base: SourcedDirectory | undefined;
  /** Whether to ask for a newer consensus than the base's. */
  readonly isDue: boolean;
  /** The relays to ask, in order. */
  readonly relays: readonly OpenCircuit[];
  onProgress(fraction: number): void;
}

/** Resolves only if some relay has been asked for all that is missing, and has answered to the end. */
export async function downloadDirectory(download: DirectoryDownload): Promise<SourcedDirectory> {
  const { relays, signal } = download;
  const errors: unknown[] = [];
  let { base: best, isDue } = download;
  let [isAnswered, witnesses] = [false, 0];
  await askInTurn(relays, {
    signal,
    open: (open) => open(),
    async ask(circuit) {
      if (isDue) best = (await downloadNewer(circuit, best?.directory, download)) ?? best;
      const { directory } = best as SourcedDirectory;
      isDue = false;
      await downloadMicrodescriptors(circuit, directory, download);
      isAnswered = true;
      return describedShare(directory) >= COMPLETE_ENOUGH;
    },
    onFailure(cause, _, circuit) {
      if (isTransportFailure(cause) && !hasCode(cause, "bridge-busy")) throw cause;
      const skew = circuit?.link.facts.clockSkew ?? 0;
      const error = isUntimely(cause) && Math.abs(skew) > HOUR ? clockSkewError(skew) : cause;
      if (!hasCode(error, "clock-skew")) errors.push(error);
      else if (++witnesses === Math.min(WITNESSES_OF_SKEW, relays.length)) throw error;
    },
  });
  if (isAnswered) return best as SourcedDirectory;
  throw errorToReport(errors, relays.length);
}

/** A document that was refused says more than a relay that was not reached. */
function errorToReport(errors: readonly unknown[], asked: number): unknown {
  const telling = /^(consensus|authority|microdescriptor|bridge|guards)-|^(relay-identity|no-path)/;
  const cause = errors.at(-1);
  const message = `None of the ${asked} relays that were asked gave the directory. The last: ${messageOf(cause)}`;
  return (
    errors.find((error) => error instanceof TorError && telling.test(error.code)) ??
    new TorError("directory-unavailable", message, { cause })
  );
}

/** A directory with a newer consensus than `held`, or `undefined` if the relay has none and `held` is still timely. */
async function downloadNewer(
  circuit: Circuit,
  held: Directory | undefined,
  { network, clock, signal }: DirectoryDownload,
): Promise<SourcedDirectory | undefined> {
  const current = held?.consensus;
  const authorities = network.authorities.map(({ v3Identity }) => v3Identity);
  const trust = { authorities, certificates: current?.signers ?? [], now: clock() };
  const request = { ...trust, current, flavour: "microdesc", parse: parseConsensus } as const;
  const newer = await downloadConsensus(circuit, request, signal);
  return newer && { directory: new Directory(newer.consensus, held), source: newer.byDiff ? "diff" : "relay" };
}

/** Asks for all that are missing. Asking for only those of a chosen path would give the path away. */
function downloadMicrodescriptors(
  circuit: Circuit,
  directory: Directory,
  { signal, onProgress }: DirectoryDownload,
): Promise<void> {
  const digests = directory.missingDigests();
  let done = 0;
  return downloadDescriptors(circuit, "microdesc", digests, signal, async (reply, asked) => {
    if (reply) await directory.add(splitMicrodescriptors(reply, asked));
    done += asked;
    onProgress(done / digests.length);
  });
}
