/** Decides which introductions to act on, and builds the circuits to their rendezvous points (rend-spec, section 4.2). */

import {
  closeOnFailure,
  deferred,
  hasCode,
  isOffline,
  MINUTE,
  SECOND,
  Semaphore,
  TokenBucket,
  TorError,
  withDeadline,
} from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import type { ConsensusParameter } from "@tearless/protocol";
import type { EndToEndSettings, Introduction } from "@tearless/protocol/onion";
import { type HostContext, take } from "./context.ts";
import type { RendezvousCircuits } from "./rendezvous-circuits.ts";

/** These two are C tor's `REND_REPLAY_TIME_INTERVAL` and `MAX_REND_TIMEOUT`. */
const COOKIE_TIME = 5 * MINUTE;
const RENDEZVOUS_TIME = 30 * SECOND;
/** An attempt holds its permit only for the hops of our own choice, so a rendezvous point cannot hold one. */
const MAX_BUILDS = 16;
/** With those that wait for a permit, or for their rendezvous point. */
const MAX_PENDING = 64;
/** An attempt that has waited this long for its rendezvous point gives way to a new one that finds no room. */
const GRACE = 5 * SECOND;

type Context = Pick<HostContext, "network" | "address" | "limits">;

export class ServiceRendezvous {
  readonly #context: Context;
  readonly #circuits: RendezvousCircuits;
  readonly #rate: TokenBucket;
  readonly #builds = new Semaphore(MAX_BUILDS);
  /** Oldest first. Only an introduction within the rate adds one, which bounds their number. */
  readonly #cookies = new Map<string, number>();
  readonly #pending = new Set<AbortController>();
  /** Those of them that wait for their rendezvous point, the earliest first, and since when. */
  readonly #waiting = new Map<AbortController, number>();

  constructor(context: Context, circuits: RendezvousCircuits) {
    this.#context = context;
    this.#circuits = circuits;
    this.#rate = new TokenBucket(context.limits.introductionsPerSecond, SECOND, context.limits.introductionBurst);
  }

  /** What is turned down gets no answer: there is no way to give one but the circuit that was asked for. */
  admit(introduction: Introduction, offered: number | undefined, parameter: ConsensusParameter): void {
    const now = performance.now();
    for (const [cookie, at] of this.#cookies) {
      if (now - at < COOKIE_TIME) break;
      this.#cookies.delete(cookie);
    }
    // A client whose acknowledgement was lost sends the same cookie through another point.
    const cookie = toByteString(introduction.cookie);
    if (this.#cookies.has(cookie) || (introduction.congestionControl && offered === undefined)) return;
    if (!take(this.#rate) || !this.#findRoom(now)) return;
    this.#cookies.set(cookie, now);
    const attempt = new AbortController();
    this.#pending.add(attempt);
    const increment = introduction.congestionControl ? offered : undefined;
    const error = (): TorError => new TorError("timeout", "A rendezvous point was not reached in time.");
    withDeadline({ milliseconds: RENDEZVOUS_TIME, error, signal: attempt.signal }, async (signal) => {
      const handedOver = deferred();
      const onLastHop = (): void => {
        if (this.#pending.has(attempt) && !this.#waiting.has(attempt)) this.#waiting.set(attempt, performance.now());
        handedOver.resolve();
      };
      let joining: Promise<void> | undefined;
      await this.#builds.run(signal, () => {
        joining = this.#join(introduction, { increment, parameter }, onLastHop, signal);
        return Promise.race([joining, handedOver.promise]);
      });
      await joining;
    })
      .catch(() => {})
      .finally(() => this.#forget(attempt));
  }

  close(reason: unknown): void {
    for (const attempt of this.#pending) attempt.abort(reason);
  }

  #findRoom(now: number): boolean {
    const { size } = this.#pending;
    if (size < MAX_PENDING) {
      if (size + this.#circuits.count < this.#context.limits.circuits || this.#circuits.makeRoom()) return true;
    }
    const [earliest, since = now] = this.#waiting.entries().next().value ?? [];
    if (!earliest || now - since < GRACE) return false;
    earliest.abort(new TorError("timeout", "A rendezvous point was given up for a later one."));
    this.#forget(earliest);
    return true;
  }

  #forget(attempt: AbortController): void {
    this.#pending.delete(attempt);
    this.#waiting.delete(attempt);
  }

  async #join(
    introduction: Introduction,
    settings: EndToEndSettings,
    onLastHop: () => void,
    signal: AbortSignal,
  ): Promise<void> {
    const { network, address: site } = this.#context;
    const request = {
      side: "service",
      purpose: "rendezvous",
      to: introduction.rendezvousPoint,
      site,
      onLastHop,
    } as const;
    const answer = await introduction.answer();
    // The client chooses the relay, and could make it fail for ever to see path after path.
    for (let left = settings.parameter("hs_service_max_rdv_failures", 2, 1, 10) - 1; ; left--) {
      try {
        const { circuit } = await network.circuit(request, signal);
        return await closeOnFailure(circuit, signal, async () => this.#circuits.join(circuit, answer, settings));
      } catch (error) {
        if (left === 0 || signal.aborted || isOffline(error) || hasCode(error, "malformed", "private-address"))
          throw error;
      }
    }
  }
}
