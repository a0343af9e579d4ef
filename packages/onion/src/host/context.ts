/** What the parts of one hosted service share. */

import { backoffMs, isOffline, SECOND, type TokenBucket } from "@tearless/base";
import type { Introduction } from "@tearless/protocol/onion";
import type { OnionNetwork } from "../network/network.ts";
import type { HostLimits } from "./options.ts";

export interface HostContext {
  readonly network: OnionNetwork;
  readonly address: string;
  readonly limits: HostLimits;
  /** Circuits to introduction points, of all descriptors. */
  readonly introductionBudget: TokenBucket;
  /** Asks for a round of upkeep before the next one is due. */
  wake(): void;
  /** A failure that is being dealt with. If the start times out, the last one is given as the cause. */
  note(error: unknown): void;
  /** One that is authentic, and that its point has not had before. `increment` is what its descriptor offers. */
  onIntroduction(introduction: Introduction, increment: number | undefined): void;
}

/** Takes a token if there is one. */
export function take(bucket: TokenBucket): boolean {
  const now = performance.now();
  if (bucket.wait(1, now) > 0) return false;
  bucket.spend(1, now);
  return true;
}

/** While the network is out of reach an attempt builds no path, and its return should be noticed soon. */
const MAX_OFFLINE_PAUSE = 15 * SECOND;

/** Pauses between attempts. They run on the monotonic clock, so that setting the date neither ends nor stretches them. */
export class RetryTimer {
  readonly #maxPauseMs: number;
  #failures = 0;
  #offlineFailures = 0;
  #until = 0;

  constructor(maxPauseMs: number) {
    this.#maxPauseMs = maxPauseMs;
  }

  get isOver(): boolean {
    return performance.now() >= this.#until;
  }

  fail(error: unknown): void {
    const pause = isOffline(error)
      ? backoffMs({ firstMs: SECOND, maxMs: MAX_OFFLINE_PAUSE }, this.#offlineFailures++)
      : backoffMs({ firstMs: SECOND, maxMs: this.#maxPauseMs }, this.#failures++);
    this.#until = performance.now() + pause;
  }

  reset(): void {
    this.#failures = 0;
    this.#offlineFailures = 0;
    this.#until = 0;
  }
}
