/** The few caches that a Tor bridge asks. Each learns its address, so it chooses and keeps them as a client does guards. */

import { secureRandom } from "@tearless/crypto";
import type { Consensus, Fingerprint, RouterStatus } from "@tearless/netdoc";

const KEPT = 3;
const FLAGS = ["Guard", "Fast", "Stable", "V2Dir"];

/** path-spec, "Weighting node selection". Without weights, many small relays would see most Tor bridges. */
function weightOf({ bandwidth, flags }: RouterStatus, { bandwidthWeights }: Consensus): number {
  const [guard = -1, both = -1] = [bandwidthWeights.get("Wgg"), bandwidthWeights.get("Wgd")];
  if (guard < 0 || both < 0) return bandwidth;
  return bandwidth * (flags.has("Exit") && !flags.has("BadExit") ? both : guard);
}

/** Draws without replacement: each waits an exponential time at the rate of its weight, and the earliest is first. */
function inWeightedOrder(relays: readonly RouterStatus[], consensus: Consensus): RouterStatus[] {
  return relays
    .map((status) => ({
      status,
      time: -Math.log(1 - secureRandom()) / (weightOf(status, consensus) || Number.EPSILON),
    }))
    .sort((first, second) => first.time - second.time)
    .map(({ status }) => status);
}

export class DirectoryGuards {
  #kept: Fingerprint[] = [];

  /** In the order in which to ask. Only the consensus ends one's term: a failure may be ours, or be provoked. */
  in(consensus: Consensus): RouterStatus[] {
    const fit = consensus.relays.filter(({ flags }) => FLAGS.every((flag) => flags.has(flag)));
    const kept = this.#kept.flatMap((each) => fit.find(({ fingerprint }) => fingerprint === each) ?? []);
    const others = kept.length < KEPT ? fit.filter((status) => !kept.includes(status)) : [];
    const guards = [...kept, ...inWeightedOrder(others, consensus)].slice(0, KEPT);
    this.#kept = guards.map(({ fingerprint }) => fingerprint);
    return guards;
  }

  /** The first becomes the last. */
  rotate(): void {
    this.#kept.push(...this.#kept.splice(0, 1));
  }

  /** If it is one of them, it is asked first from now on. */
  prefer(fingerprint: Fingerprint): void {
    this.#kept.push(...this.#kept.splice(0, Math.max(0, this.#kept.indexOf(fingerprint))));
  }
}
