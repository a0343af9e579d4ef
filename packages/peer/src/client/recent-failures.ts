/** The peers that have failed lately. */

import type { Clock } from "@tearless/base";
import type { Fingerprint } from "@tearless/netdoc";

export class RecentFailures {
  readonly #clock: Clock;
  readonly #time: number;
  readonly #since = new Map<Fingerprint, number>();

  /** Each is remembered for `time` milliseconds. */
  constructor(clock: Clock, time: number) {
    this.#clock = clock;
    this.#time = time;
  }

  has(fingerprint: Fingerprint): boolean {
    const since = this.#since.get(fingerprint);
    return since !== undefined && Math.abs(this.#clock() - since) < this.#time;
  }

  all(): Fingerprint[] {
    for (const fingerprint of this.#since.keys()) if (!this.has(fingerprint)) this.#since.delete(fingerprint);
    return [...this.#since.keys()];
  }

  add(fingerprint: Fingerprint): void {
    this.all();
    this.#since.set(fingerprint, this.#clock());
  }

  delete(fingerprint: Fingerprint): void {
    this.#since.delete(fingerprint);
  }
}
