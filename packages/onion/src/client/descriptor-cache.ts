/** What one isolation key knows of one service: its descriptor, and which introduction points have failed lately. */

import { type Clock, MINUTE } from "@tearless/base";
import { shuffled, toHex } from "@tearless/crypto";
import type { IntroductionPoint, OnionDescriptor } from "@tearless/netdoc/onion";

/** As in C tor. */
const FAILURE_MEMORY = 2 * MINUTE;
/** Those of two descriptors of the largest size. */
const MAX_FAILURES = 40;

/** A point goes by the service's key there, so the same relay with a new key is a new point. */
export function nameOf({ authKey }: IntroductionPoint): string {
  return toHex(authKey);
}

export class DescriptorCache {
  readonly #clock: Clock;
  /** When each failed, the earliest first. */
  readonly #failures = new Map<string, number>();
  #held: { readonly descriptor: OnionDescriptor; readonly period: number; readonly until: number } | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Of whatever period: a service goes on answering for the one before. */
  get descriptor(): OnionDescriptor | undefined {
    return this.#held && this.#clock() < this.#held.until ? this.#held.descriptor : undefined;
  }

  /** Whether the descriptor is of this period, and has a point that has not failed. */
  isPromising(period: number): boolean {
    const introductionPoints = this.#held?.period === period ? this.descriptor?.introductionPoints : undefined;
    return !!introductionPoints?.some((introductionPoint) => this.#failedAt(introductionPoint) === 0);
  }

  /** A directory cannot roll a client back to an earlier revision. Counters of different periods are unrelated. */
  offer(descriptor: OnionDescriptor, period: number): void {
    const held = this.#held;
    if (held?.period === period && this.descriptor && descriptor.revisionCounter < held.descriptor.revisionCounter)
      return;
    this.#held = { descriptor, period, until: Math.min(descriptor.expires, this.#clock() + descriptor.lifetime) };
  }

  /** Those that have not failed in random order, and then the others, by how long ago. */
  introductionPoints(): IntroductionPoint[] {
    const introductionPoints = shuffled(this.descriptor?.introductionPoints ?? []);
    return introductionPoints.sort((first, second) => this.#failedAt(first) - this.#failedAt(second));
  }

  noteFailure(introductionPoint: IntroductionPoint): void {
    this.#failures.delete(nameOf(introductionPoint));
    this.#failures.set(nameOf(introductionPoint), this.#clock());
    const [earliest] = this.#failures.keys();
    if (earliest && this.#failures.size > MAX_FAILURES) this.#failures.delete(earliest);
  }

  #failedAt(introductionPoint: IntroductionPoint): number {
    const time = this.#failures.get(nameOf(introductionPoint)) ?? 0;
    return this.#clock() - time < FAILURE_MEMORY ? time : 0;
  }
}
