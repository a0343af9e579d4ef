/** Holds each client address to the rate of new circuits that the consensus sets (C tor's `DoSCircuitCreation…`). */

import { INT32_MAX, SECOND, TokenBucket } from "@tearless/base";
import type { ConsensusParameter } from "@tearless/protocol";
import type { Peer } from "./peers.ts";

const REFUSE = 2;

export class CircuitRate {
  readonly #parameter: ConsensusParameter;
  /** A bucket lasts as long as its account, and keeps the rate that it was made with. */
  readonly #buckets = new WeakMap<Peer, TokenBucket>();

  constructor(parameter: ConsensusParameter) {
    this.#parameter = parameter;
  }

  /** Books a request. As in C tor, an address with few links is let through at any rate. */
  admits(account: Peer): boolean {
    const setting = (name: string, fallback: number, lowest = 1, highest = INT32_MAX): number =>
      this.#parameter(`DoSCircuitCreation${name}`, fallback, lowest, highest);
    if (setting("Enabled", 0, 0, 1) === 0 || setting("DefenseType", REFUSE, 1, REFUSE) !== REFUSE) return true;
    const bucket = this.#buckets.get(account) ?? new TokenBucket(setting("Rate", 3), SECOND, setting("Burst", 90));
    this.#buckets.set(account, bucket);
    const now = performance.now();
    if (bucket.wait(1, now) > 0) return account.links < setting("MinConnections", 3);
    bucket.spend(1, now);
    return true;
  }
}
