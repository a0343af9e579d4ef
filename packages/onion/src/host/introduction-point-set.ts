/** The introduction points of one descriptor: those that it names, and those that earlier revisions of it named. */

import { HOUR, hasCode, isOffline, MINUTE, SECOND, TokenBucket, TorError } from "@tearless/base";
import type { Fingerprint } from "@tearless/netdoc";
import type { ListedRelay, NetworkView } from "../network/network.ts";
import { type HostContext, RetryTimer, take } from "./context.ts";
import { IntroductionPoint, type Offer } from "./introduction-point.ts";

/** How long a directory keeps a descriptor. */
export const DESCRIPTOR_LIFETIME = 3 * HOUR;
/** C tor's `INTRO_CIRC_RETRY_PERIOD`: the span of the budget, and how long a relay that failed is passed over. */
const RETRY_PERIOD = 5 * MINUTE;

/** As in C tor, for each of two descriptors: a circuit and three retries for each point, and two more. */
export function introductionBudget(introductionPoints: number): TokenBucket {
  return new TokenBucket(2 * (4 * introductionPoints + 2), RETRY_PERIOD);
}

export class IntroductionPointSet {
  readonly #context: HostContext;
  readonly #offer: Offer;
  /** Between the draws of new relays. */
  readonly #backoff = new RetryTimer(30 * SECOND);
  /** Those that are named, or are on their way to it, with the relay as soon as it is picked. */
  readonly #current = new Map<IntroductionPoint, Fingerprint | undefined>();
  /** Oldest first, each with the date at which the last descriptor that names it has expired. */
  readonly #retired = new Map<IntroductionPoint, number>();
  /** The budget bounds its size. */
  readonly #failedAt = new Map<Fingerprint, number>();
  #isDrawing = true;
  #view: NetworkView | undefined;

  constructor(context: HostContext, offer: Offer) {
    this.#context = context;
    this.#offer = offer;
  }

  /** For the descriptor. One whose circuit is being rebuilt stays in it. */
  get named(): IntroductionPoint[] {
    return [...this.#current.keys()].filter(({ relay, isClosed }) => relay && !isClosed);
  }

  get working(): IntroductionPoint[] {
    return this.#all.filter(({ isWorking }) => isWorking);
  }

  get isEmpty(): boolean {
    return this.#all.length === 0;
  }

  /** Whether it has all that it wants. */
  get isFull(): boolean {
    return this.#fresh.filter(({ relay }) => relay).length >= this.#wanted;
  }

  /** Never none, so that a network without any gets to say why. */
  get #wanted(): number {
    return Math.max(
      1,
      Math.min(this.#context.limits.introductionPoints, this.#view?.introductionPointCount ?? Infinity),
    );
  }

  get #all(): IntroductionPoint[] {
    return [...this.#current.keys(), ...this.#retired.keys()];
  }

  get #fresh(): IntroductionPoint[] {
    return [...this.#current.keys()].filter(({ isSpent, isClosed }) => !isSpent && !isClosed);
  }

  maintain(view: NetworkView, hasSlept: boolean): void {
    this.#closeUnlisted(view);
    this.#prune();
    const { introductionBudget: budget, limits } = this.#context;
    for (const introductionPoint of this.#current.keys())
      if (introductionPoint.wantsCircuit && take(budget)) void this.#connect(introductionPoint);
    let missing = this.#isDrawing && this.#backoff.isOver ? this.#wanted - this.#fresh.length : 0;
    for (; missing > 0 && take(budget); missing--) {
      const introductionPoint = new IntroductionPoint(this.#context, this.#offer, view.parameter);
      this.#current.set(introductionPoint, undefined);
      void this.#connect(introductionPoint);
    }
    // Only from a budget that nothing else has a use for: clients that find these dead fetch the descriptor again.
    for (const introductionPoint of this.#retired.keys()) {
      if (
        introductionPoint.wantsCircuit &&
        budget.wait(4 * limits.introductionPoints, performance.now()) === 0 &&
        take(budget)
      ) {
        void this.#connect(introductionPoint);
      }
    }
    for (const introductionPoint of this.#all) introductionPoint.watch(hasSlept);
  }

  /** The descriptor is published no more. Its points stay until `until`, and none is replaced. */
  windDown(until: number): void {
    this.#isDrawing = false;
    for (const introductionPoint of this.#current.keys()) {
      if (introductionPoint.relay) this.#retired.set(introductionPoint, until);
      else introductionPoint.close();
    }
    this.#current.clear();
  }

  close(): void {
    this.#isDrawing = false;
    for (const introductionPoint of this.#all) introductionPoint.close();
  }

  /**
   * The authorities may have thrown such a relay out, so it goes at once, as in C tor. Only a new view counts: an old
   * one may lack a relay that the network has drawn since.
   */
  #closeUnlisted(view: NetworkView): void {
    if (view === this.#view) return;
    this.#view = view;
    for (const introductionPoint of this.#all)
      if (introductionPoint.relay && !view.lists(introductionPoint.relay.fingerprint)) introductionPoint.close();
  }

  #prune(): void {
    const { network, limits } = this.#context;
    const now = network.clock();
    for (const [introductionPoint, fingerprint] of this.#current) {
      if (!introductionPoint.isClosed) continue;
      this.#current.delete(introductionPoint);
      if (fingerprint) this.#failedAt.set(fingerprint, performance.now());
    }
    // A spent point stays in the descriptor until another is there to take its place.
    const { named } = this;
    const surplus = Math.max(0, named.length - this.#wanted);
    for (const introductionPoint of named.filter(({ isSpent }) => isSpent).slice(0, surplus)) {
      this.#current.delete(introductionPoint);
      this.#retired.set(introductionPoint, now + DESCRIPTOR_LIFETIME);
    }
    for (const [introductionPoint, until] of this.#retired) {
      if (!introductionPoint.isClosed && now < until && this.#retired.size <= 2 * limits.introductionPoints) continue;
      introductionPoint.close();
      this.#retired.delete(introductionPoint);
    }
    for (const [fingerprint, at] of this.#failedAt) {
      if (performance.now() - at >= RETRY_PERIOD) this.#failedAt.delete(fingerprint);
    }
  }

  async #connect(introductionPoint: IntroductionPoint): Promise<void> {
    const isNew = !introductionPoint.relay;
    const taken = (): Fingerprint[] => [...this.#current.values()].filter((each) => each !== undefined);
    let isTwin = false;
    const failure = await introductionPoint.connect(
      [...taken(), ...this.#failedAt.keys()],
      ({ fingerprint }: ListedRelay) => {
        // Points that are drawn at the same time cannot avoid each other.
        isTwin = taken().includes(fingerprint);
        if (isTwin) throw new TorError("no-path", "The same relay was drawn for two introduction points.");
        if (this.#current.has(introductionPoint)) this.#current.set(introductionPoint, fingerprint);
      },
    );
    if (!failure) {
      if (isNew) this.#backoff.reset();
    } else if (!isTwin) {
      const { error } = failure;
      const isWithoutPath = hasCode(error, "no-path");
      if (isOffline(error) || isWithoutPath) this.#context.introductionBudget.spend(-1, performance.now());
      // On a small network those that failed may be all that are left.
      if (isWithoutPath) this.#failedAt.clear();
      if (isNew && this.#backoff.isOver) this.#backoff.fail(error);
      this.#context.note(error);
    }
    this.#context.wake();
  }
}
