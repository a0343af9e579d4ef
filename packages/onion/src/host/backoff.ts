/** Pauses between attempts. They run on the monotonic clock, so that setting the date neither ends nor stretches them. */

import { hasCode, SECOND } from "@tearless/base";

/** While the network is out of reach an attempt builds no path, and its return should be noticed soon. */
const LONGEST_OFFLINE = 15 * SECOND;

/** Whether the attempt failed before it reached any relay of its own choice, so that it tells nothing about them. */
export function isOffline(error: unknown): boolean {
  return hasCode(
    error,
    "bridge-busy",
    "bridge-refused",
    "bridge-unreachable",
    "clock-skew",
    "consensus-expired",
    "directory-incomplete",
    "guards-unreachable",
    "ice-failed",
    "offline",
    "peer-list-invalid",
    "peer-unreachable",
    "too-few-peers",
  );
}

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
      ? Math.min(LONGEST_OFFLINE, SECOND * 2 ** this.#offlineFailures++)
      : Math.min(this.#longest, SECOND * 2 ** this.#failures++);
    this.#until = performance.now() + pause;
  }

  reset(): void {
    this.#failures = 0;
    this.#offlineFailures = 0;
    this.#until = 0;
  }
}
