/** The stored part of guard selection: the sample, and which of it is confirmed (guard-spec, "The algorithm"). */

import { DAY, INT32_MAX } from "@tearless/base";
import { type Random, secureRandom } from "@tearless/crypto";
import { type Directory, draw, isEligible, weightedRelays } from "@tearless/directory";
import type { Fingerprint } from "@tearless/netdoc";

const VERSION = 1;
const MAX_STORED = 1000;
/**
 * guard-spec lets a client try its whole sample, because a firewall may block most of it. A bridge reaches every relay,
 * so there many failures mean a bridge that is looking for a guard that it likes. It gets this many beyond the primary
 * ones, in this long.
 */
const MAX_EXPLORED = 3;
const EXPLORATION_PERIOD = 7 * DAY;

/** Times are in milliseconds since 1970. */
interface SampledGuard {
  readonly fingerprint: Fingerprint;
  readonly addedAt: number;
  unlistedSince?: number | undefined;
  confirmedAt?: number | undefined;
  /** When it was first tried in place of the primary guards. */
  exploredAt?: number | undefined;
}

function isSampledGuard(value: Partial<SampledGuard> | null): value is SampledGuard {
  const optional = [value?.unlistedSince, value?.confirmedAt, value?.exploredAt].filter((time) => time !== undefined);
  const isNamed = typeof value?.fingerprint === "string" && /^[0-9A-F]{40}$/.test(value.fingerprint);
  return isNamed && [value?.addedAt, ...optional].every(Number.isFinite);
}

/** Whether it has the format that this release writes. Single entries may still be damaged. */
export function isStoredSample(
  stored: Record<string, unknown> | undefined,
): stored is { guards: (Partial<SampledGuard> | null)[] } {
  return stored?.version === VERSION && Array.isArray(stored.guards);
}

export function isFromLaterRelease(stored: Record<string, unknown> | undefined): boolean {
  return typeof stored?.version === "number" && stored.version > VERSION;
}

export class GuardSample {
  readonly #directory: Directory;
  readonly #now: number;
  readonly #random: Random;
  /** In the order in which they were drawn. */
  #guards: SampledGuard[];

  /** Takes from `stored` the entries that are whole, and brings them up to date with the directory. */
  constructor(stored: Record<string, unknown> | undefined, directory: Directory, now: number, random = secureRandom) {
    const entries = isStoredSample(stored) ? stored.guards.slice(0, MAX_STORED) : [];
    this.#guards = [
      ...new Map(entries.filter(isSampledGuard).map((guard) => [guard.fingerprint, { ...guard }])).values(),
    ];
    this.#directory = directory;
    this.#now = now;
    this.#random = random;
    this.#noteListings();
    const { validAfter, validUntil } = directory.consensus;
    // With a consensus that is not live, the clock or the consensus is wrong, and neither may cost a guard.
    if (now >= validAfter && now <= validUntil) this.#guards = this.#guards.filter((guard) => !this.#hasExpired(guard));
  }

  toJSON(): { version: number; guards: readonly SampledGuard[] } {
    return { version: VERSION, guards: this.#guards };
  }

  /** The listed guards, the best first: the confirmed ones, and then the others, each in the sample's order. */
  ranked(): Fingerprint[] {
    return this.#guards
      .filter(({ unlistedSince }) => unlistedSince === undefined)
      .sort((first, second) => Number(first.confirmedAt === undefined) - Number(second.confirmedAt === undefined))
      .map(({ fingerprint }) => fingerprint);
  }

  /** In the sample's order, as in C tor, so that a guard that stood in for the first does not keep its place. */
  primary(): Fingerprint[] {
    const best = this.ranked().slice(0, this.#directory.parameter("guard-n-primary-guards", 3, 1, INT32_MAX));
    return this.#guards.map(({ fingerprint }) => fingerprint).filter((fingerprint) => best.includes(fingerprint));
  }

  /** Draws guards until enough of them are usable, or the sample is as large as it may be. */
  fill(isUsable: (fingerprint: Fingerprint) => boolean): void {
    const directory = this.#directory;
    const candidates = weightedRelays(directory, "guard");
    const wanted = directory.parameter("guard-min-filtered-sample-size", 20, 1, INT32_MAX);
    const share = directory.parameter("guard-max-sample-threshold-percent", 20, 1, 100) / 100;
    const cap = Math.min(
      Math.floor(candidates.relays.length * share),
      directory.parameter("guard-max-sample-size", 60, 1, INT32_MAX),
    );
    const largest = Math.min(Math.max(cap, wanted), MAX_STORED);
    const sampled = new Set(this.#guards.map(({ fingerprint }) => fingerprint));
    for (let usable = this.ranked().filter(isUsable).length; usable < wanted && sampled.size < largest; ) {
      const drawn = draw(candidates, ({ fingerprint }) => !sampled.has(fingerprint), this.#random);
      if (!drawn) return;
      const guard = { fingerprint: drawn.fingerprint, addedAt: this.#blurred(this.#now, this.#lifetime / 10) };
      sampled.add(guard.fingerprint);
      this.#guards.push(guard);
      if (isUsable(guard.fingerprint)) usable++;
    }
  }

  /** Whether a guard that is not primary may be tried. */
  mayExplore(fingerprint: Fingerprint): boolean {
    const recent = this.#guards.filter(
      ({ exploredAt }) => exploredAt !== undefined && this.#now - exploredAt < EXPLORATION_PERIOD,
    );
    return !this.#untried(fingerprint) || recent.length < MAX_EXPLORED;
  }

  /** It is about to be tried. Only the first time counts. */
  explore(fingerprint: Fingerprint): void {
    const guard = this.#untried(fingerprint);
    if (guard) guard.exploredAt = this.#now;
  }

  /** A circuit for traffic has been built through it. */
  confirm(fingerprint: Fingerprint): void {
    const guard = this.#guards.find((each) => each.fingerprint === fingerprint);
    if (guard) guard.confirmedAt ??= this.#blurred(this.#now, this.#lifetime / 10);
  }

  isConfirmed(fingerprint: Fingerprint): boolean {
    return this.#guards.some((each) => each.fingerprint === fingerprint && each.confirmedAt !== undefined);
  }

  #untried(fingerprint: Fingerprint): SampledGuard | undefined {
    return this.#guards.find(
      (each) => each.fingerprint === fingerprint && (each.confirmedAt ?? each.exploredAt) === undefined,
    );
  }

  get #lifetime(): number {
    return this.#directory.parameter("guard-lifetime-days", 120, 1, 3650) * DAY;
  }

  get #unlistedLifetime(): number {
    return this.#directory.parameter("guard-remove-unlisted-guards-after-days", 20, 1, 3650) * DAY;
  }

  /** Somewhat earlier, so that a guard's expiry does not tell when it was chosen. */
  #blurred(time: number, span: number): number {
    return Math.round(time - this.#random() * span);
  }

  #noteListings(): void {
    for (const guard of this.#guards) {
      const status = this.#directory.status(guard.fingerprint);
      if (status && isEligible(status, "guard")) guard.unlistedSince = undefined;
      else guard.unlistedSince ??= this.#blurred(this.#directory.consensus.validAfter, this.#unlistedLifetime / 5);
    }
  }

  #hasExpired({ addedAt, unlistedSince, confirmedAt }: SampledGuard): boolean {
    const now = this.#now;
    if (unlistedSince !== undefined && now - unlistedSince > this.#unlistedLifetime) return true;
    const confirmedLifetime = this.#directory.parameter("guard-confirmed-min-lifetime-days", 60, 1, 3650) * DAY;
    // As in param-spec, C tor and Arti. guard-spec would keep a confirmed guard until both times have passed.
    return confirmedAt === undefined ? now - addedAt > this.#lifetime : now - confirmedAt > confirmedLifetime;
  }
}
