/** Echo times, and the draw that favours peers with low ones. */

import { type Random, secureRandom } from "@tearless/crypto";
import type { Fingerprint } from "@tearless/netdoc";
import type { Peer } from "../membership.ts";

const SAMPLES = 5;
const MAX_MEASURED = 1024;
/** A weight lies within this factor of the middle one, so that being fast buys a hostile peer little. */
const MAX_FAVOUR = 2;
/** In milliseconds. Times below this are all noise. */
const FLOOR = 1;

/** Of two, the lower: the first echo through a peer also pays for setting up its link. */
function median(values: readonly number[]): number | undefined {
  return values.toSorted((first, second) => first - second)[(values.length - 1) >> 1];
}

export class PeerCosts {
  readonly #random: Random;
  /** The peer that was measured longest ago comes first. */
  readonly #samples = new Map<Fingerprint, readonly number[]>();

  constructor(random = secureRandom) {
    this.#random = random;
  }

  /** The handshake with this peer took `milliseconds`, and that with the hop before it took `before`. */
  note(fingerprint: Fingerprint, milliseconds: number, before: number): void {
    // The hop before was waiting for a link, which says nothing about this one.
    if (milliseconds < before) return;
    const samples = [...(this.#samples.get(fingerprint) ?? []), milliseconds - before].slice(-SAMPLES);
    this.#samples.delete(fingerprint);
    this.#samples.set(fingerprint, samples);
    const [oldest] = this.#samples.keys();
    if (oldest && this.#samples.size > MAX_MEASURED) this.#samples.delete(oldest);
  }

  of(fingerprint: Fingerprint): number | undefined {
    const samples = this.#samples.get(fingerprint);
    return samples && median(samples);
  }

  /** One that has not been measured weighs as much as one of median cost. */
  draw<P extends Pick<Peer, "fingerprint">>(peers: readonly P[]): P | undefined {
    const costs = peers.map(({ fingerprint }) => this.of(fingerprint));
    const middle = median(costs.filter((cost) => cost !== undefined)) ?? 0;
    const weights = costs.map((cost = middle) =>
      Math.min(MAX_FAVOUR, Math.max(1 / MAX_FAVOUR, Math.max(FLOOR, middle) / Math.max(FLOOR, cost))),
    );
    let point = this.#random() * weights.reduce((sum, weight) => sum + weight, 0);
    for (const [index, weight] of weights.entries()) {
      point -= weight;
      if (point < 0) return peers[index];
    }
    return peers.at(-1);
  }
}
