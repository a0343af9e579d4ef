/** Pauses between attempts. They run on the monotonic clock, so that setting the date neither ends nor stretches them. */

import { isOffline, SECOND } from "@tearless/base";

/** While the network is out of reach an attempt builds no path, and its return should be noticed soon. */
const MAX_OFFLINE_PAUSE = 15 * SECOND;

export class Backoff {
  readonly #longest: number;
  #failures = 0;
  #offlineFailures = 0;
  #until = 0;

  constructor(longest: number) {
    this.#longest = longest;
  }

  get isOver(): boolean {
    return performance.now() >= this.#until;
  }

  fail(error: unknown): void {
    const pause = isOffline(error)
      ? Math.min(MAX_OFFLINE_PAUSE, SECOND * 2 ** this.#offlineFailures++)
      : Math.min(this.#longest, SECOND * 2 ** this.#failures++);
    this.#until = performance.now() + pause;
  }

  reset(): void {
    this.#failures = 0;
    this.#offlineFailures = 0;
    this.#until = 0;
  }
}
