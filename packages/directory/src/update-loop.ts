/**
 * When the directory is brought up to date. A client, a WebSocket bridge and a relay all run this one loop, and differ
 * in their role and in what a round fetches (dir-spec, "Downloading network-status documents"; C tor's figures).
 */

import { backoffMs, type Clock, HOUR, LinkedAbortController, MINUTE, SECOND, sleep } from "@tearless/base";
import { type Random, secureRandom } from "@tearless/crypto";
import type { UnverifiedConsensus } from "@tearless/netdoc";

/** A cache asks soon after a new consensus appears. Clients ask later, and spread out, when the caches have it. */
export type DirectoryRole = "client" | "cache";

type Lifetime = Pick<UnverifiedConsensus, "validAfter" | "freshUntil" | "validUntil">;

export function nextDownloadTime(lifetime: Lifetime, role: DirectoryRole, random: Random = secureRandom): number {
  const { validAfter, freshUntil, validUntil } = lifetime;
  const interval = freshUntil - validAfter;
  if (role === "cache") {
    return freshUntil + Math.max(SECOND, Math.min(2 * MINUTE, interval / 16)) + (random() * interval) / 2;
  }
  const start = freshUntil + (interval * 3) / 4;
  return start + (random() * (validUntil - start) * 7) / 8;
}

export interface UpdateState {
  readonly consensus: Lifetime;
  /** When a newer consensus should be asked for. */
  readonly dueAt: number;
  /** Whether every descriptor that it lists is held. */
  readonly isComplete: boolean;
}

export interface UpdateLoopOptions {
  readonly role: DirectoryRole;
  readonly testing: boolean;
  /** Whether to keep trying while there is no consensus. Otherwise the next caller of `run` starts afresh. */
  readonly unattended: boolean;
  readonly clock: Clock;
  /** Stops the loop. */
  readonly signal: AbortSignal;
  /** Fetches what is due or missing. */
  round(): Promise<void>;
  /** `undefined` while there is no consensus that may be used. */
  state(): UpdateState | undefined;
}

export class UpdateLoop {
  readonly #options: UpdateLoopOptions;
  #round: Promise<void> | undefined;
  #pause: AbortController | undefined;
  #nextRoundAt = 0;
  #attempts = 0;
  #hadConsensus = false;

  constructor(options: UpdateLoopOptions) {
    this.#options = options;
  }

  /** Runs a round now, or joins the one that is under way, and then schedules the next. It rejects as the round does. */
  run(): Promise<void> {
    this.#round ??= this.#options.round().finally(() => {
      this.#round = undefined;
      this.#schedule();
    });
    return this.#round;
  }

  /** Resolves when the round that is under way, if any, has ended in whatever way. */
  async settled(): Promise<void> {
    await this.#round?.catch(() => {});
  }

  /** Starts a round that is overdue. Timers stand still while a device sleeps. */
  catchUp(): void {
    if (this.#options.clock() > this.#nextRoundAt + SECOND) this.run().catch(() => {});
  }

  /** A round is about to ask the network. Returns how many have done so since the last new consensus. */
  noteAttempt(): number {
    return ++this.#attempts;
  }

  /** A new consensus is held. Returns the time at which to ask for the next. */
  noteConsensus(consensus: Lifetime): number {
    this.#attempts = 0;
    return nextDownloadTime(consensus, this.#options.role);
  }

  #schedule(): void {
    const { signal, clock } = this.#options;
    this.#pause?.abort();
    const pauseMs = signal.aborted ? undefined : this.#pauseMs();
    if (pauseMs === undefined) return;
    this.#pause = new LinkedAbortController(signal);
    this.#nextRoundAt = clock() + pauseMs;
    sleep(pauseMs, this.#pause.signal)
      .then(() => this.run())
      .catch(() => {});
  }

  /** Rounds that bring no new consensus come ever more slowly, down to about four in a voting interval. */
  #pauseMs(): number | undefined {
    const { state, unattended, testing, clock } = this.#options;
    const held = state();
    // A consensus that has expired is replaced from other sources, whose failures count from the start.
    if (!held && this.#hadConsensus) this.#attempts = 0;
    this.#hadConsensus = !!held;
    if (!held) {
      const maxMs = testing ? 2 * SECOND : 10 * MINUTE;
      return unattended ? backoffMs({ firstMs: SECOND, maxMs }, this.#attempts) : undefined;
    }
    const interval = held.consensus.freshUntil - held.consensus.validAfter;
    const backoff = backoffMs({ firstMs: SECOND, maxMs: interval / 4, jitter: [0.5, 1.5] }, this.#attempts);
    const untilDue = Math.min(HOUR, held.dueAt - clock());
    // A cache that lacks microdescriptors needs a while to get them.
    const untilRetry = held.isComplete ? untilDue : backoff + Math.min(MINUTE, interval / 8);
    return Math.max(backoff, Math.min(untilDue, untilRetry));
  }
}
