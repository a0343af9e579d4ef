/** One direction's share of `BandwidthRate`, which all links draw on in turn. */

import { SECOND, sleep, TokenBucket } from "@tearless/base";
import type { RelaySettings } from "../common/settings.ts";

export class BandwidthLimiter {
  /** The most that one link should take at once: a twentieth of a second's worth. */
  readonly portion: number;
  readonly #bucket: TokenBucket;
  readonly #signal: AbortSignal;

  constructor({ rate, burst }: RelaySettings["bandwidth"], signal: AbortSignal) {
    this.portion = Math.min(rate / 20, burst);
    this.#bucket = new TokenBucket(rate, SECOND, burst);
    this.#signal = signal;
  }

  /** Books the bytes. If they are not covered yet, it returns the wait until they are. */
  spend(length: number): Promise<void> | undefined {
    const now = performance.now();
    const wait = this.#bucket.wait(length, now);
    this.#bucket.spend(length, now);
    return wait < 1 ? undefined : sleep(wait, this.#signal);
  }
}
