/** Gets the directory from one relay after another. It is loaded on demand: a bundle or the store often suffices. */

import { type Clock, HOUR, hasCode, isTransportFailure, messageOf, TorError } from "@tearless/base";
import { shuffled } from "@tearless/crypto";
import type { DirectoryServer, Network } from "@tearless/netdoc";
import { type Circuit, clockSkewError } from "@tearless/protocol";
import { downloadMicrodescriptors, downloadNewerConsensus } from "./client-documents.ts";
import { Directory } from "./directory.ts";
import { describedShare, isUntimely, type Sourced } from "./usability.ts";

/** A bootstrap asks this many fallbacks at most, and then this many authorities. */
const FALLBACKS_ASKED = 4;
const AUTHORITIES_ASKED = 3;
/** While less of the paths' weight than this is described, a further relay is asked for the rest. */
const COMPLETE_ENOUGH = 0.97;
/** One relay's clock may be wrong, or it may lie. */
const WITNESSES_OF_SKEW = 2;

export interface Download {
  readonly network: Network;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  /** What there is so far. The microdescriptors that it lacks are added to it. */
  readonly base: Sourced | undefined;
  /** Whether to ask for a newer consensus than the base's. */
  readonly isDue: boolean;
  /** The one relay to ask. Without it, the fallbacks and authorities are asked. */
  readonly open?: (() => Promise<Circuit>) | undefined;
  openBootstrapCircuit(server: DirectoryServer, soFar: Directory | undefined): Promise<Circuit>;
  onProgress(fraction: number): void;
}

function relaysToAsk({ open, network, base, openBootstrapCircuit }: Download): (() => Promise<Circuit>)[] {
  if (open) return [open];
  return [
    ...shuffled(network.fallbacks).slice(0, FALLBACKS_ASKED),
    ...shuffled(network.authorities).slice(0, AUTHORITIES_ASKED),
  ].map((server) => () => openBootstrapCircuit(server, base?.directory));
}

/** Resolves only if some relay has been asked for all that is missing, and has answered to the end. */
export async function downloadDirectory(download: Download): Promise<Sourced> {
  const { network, clock, signal, onProgress } = download;
  const authorities = network.authorities.map(({ v3Identity }) => v3Identity);
  const relays = relaysToAsk(download);
  const errors: unknown[] = [];
  let { base: best, isDue } = download;
  let [isAnswered, witnesses] = [false, 0];
  for (const open of relays) {
    let circuit: Circuit | undefined;
    try {
      circuit = await open();
      const newer =
        isDue && (await downloadNewerConsensus(circuit, best?.directory, { authorities, now: clock() }, signal));
      if (newer) {
        const directory = new Directory(newer.consensus, best?.directory);
        best = { directory, source: newer.byDiff ? "diff" : "relay" };
      }
      const { directory } = best as Sourced;
      isDue = false;
      await downloadMicrodescriptors(circuit, directory, signal, onProgress);
      isAnswered = true;
      if (describedShare(directory) >= COMPLETE_ENOUGH) break;
    } catch (cause) {
      signal.throwIfAborted();
      if (isTransportFailure(cause) && !hasCode(cause, "bridge-busy")) throw cause;
      const skew = circuit?.link.facts.clockSkew ?? 0;
      const error = isUntimely(cause) && Math.abs(skew) > HOUR ? clockSkewError(skew) : cause;
      if (!hasCode(error, "clock-skew")) errors.push(error);
      else if (++witnesses === Math.min(WITNESSES_OF_SKEW, relays.length)) throw error;
    } finally {
      circuit?.close();
    }
  }
  if (isAnswered) return best as Sourced;
  throw mostTelling(errors, relays.length);
}

/** A document that was refused says more than a relay that was not reached. */
function mostTelling(errors: readonly unknown[], asked: number): unknown {
  const telling = /^(consensus|authority|microdescriptor|bridge|guards)-|^(relay-identity|no-path)/;
  const cause = errors.at(-1);
  const message = `None of the ${asked} relays that were asked gave the directory. The last: ${messageOf(cause)}`;
  return (
    errors.find((error) => error instanceof TorError && telling.test(error.code)) ??
    new TorError("directory-unavailable", message, { cause })
  );
}
