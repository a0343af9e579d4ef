/** Chooses the guard (guard-spec, "Selecting guards for circuits"). Clients that share a store share the sample. */

import {
  type Clock,
  DAY,
  HOUR,
  hasCode,
  INT32_MAX,
  isLocalFailure,
  isPeerFailure,
  MINUTE,
  messageOf,
  SECOND,
  TorError,
} from "@tearless/base";
import { type Random, secureRandom, shuffled } from "@tearless/crypto";
import { type Directory, isEligible, type NetworkStorage } from "@tearless/directory";
import type { Fingerprint, RouterStatus } from "@tearless/netdoc";
import { namedBy, obeys, type Rule } from "../path/constraints.ts";
import { GuardSample, isFromLaterRelease, isStoredSample } from "./guard-sample.ts";

/** How long to wait for another tab that is changing the sample. */
const LOCK_TIMEOUT_MS = 5 * SECOND;

/** While a guard has been failing for up to so long: the pause for a primary guard, and for another. */
const RETRY_SCHEDULE: readonly (readonly [failingFor: number, primary: number, other: number])[] = [
  [6 * HOUR, 10 * MINUTE, HOUR],
  [4 * DAY, 90 * MINUTE, 4 * HOUR],
  [7 * DAY, 4 * HOUR, 18 * HOUR],
  [Number.POSITIVE_INFINITY, 9 * HOUR, 36 * HOUR],
];

/** Which guards are taken to be down, and when each is tried again (guard-spec, "Retrying guards"). It is not stored. */
export class GuardReachability {
  readonly #failures = new Map<Fingerprint, { readonly since: number; last: number }>();

  isWorthTrying(fingerprint: Fingerprint, isPrimary: boolean, now: number): boolean {
    const failure = this.#failures.get(fingerprint);
    if (!failure) return true;
    const [, primary = 0, other = 0] = RETRY_SCHEDULE.find(([failingFor]) => now - failure.since <= failingFor) ?? [];
    return now - failure.last >= (isPrimary ? primary : other);
  }

  noteFailure(fingerprint: Fingerprint, now: number): void {
    this.#failures.set(fingerprint, { since: this.#failures.get(fingerprint)?.since ?? now, last: now });
  }

  noteSuccess(fingerprint: Fingerprint): void {
    this.#failures.delete(fingerprint);
  }

  /** Makes these worth trying at once; all of them, if none are named. */
  retry(fingerprints: Iterable<Fingerprint> = this.#failures.keys()): void {
    for (const fingerprint of fingerprints) {
      const failure = this.#failures.get(fingerprint);
      if (failure) failure.last = Number.NEGATIVE_INFINITY;
    }
  }
}

export interface GuardNeed<Plan> {
  readonly directory: Directory;
  readonly purpose: "traffic" | "directory";
  /** The caller's constraints on the guard. */
  readonly rules: readonly Rule[];
  /** What would be done through this guard, or `undefined` if it does not suit the rest of the path. */
  plan(guard: RouterStatus): Plan | undefined;
  /** The error for when no guard suits. */
  noneSuits(): TorError;
}

interface Choice<Plan> {
  readonly fingerprint: Fingerprint;
  readonly plan: Plan;
  /** If this is not a primary guard, the primary ones that were down. */
  readonly passedOver: readonly Fingerprint[];
}

/** An overloaded guard that says so is still there, and nothing is known of one that the transport never dialled. */
function blamesGuard(error: unknown): boolean {
  return error instanceof TorError && error.reason === undefined && !isLocalFailure(error);
}

export interface GuardManagerOptions {
  readonly storage: NetworkStorage;
  readonly clock: Clock;
  readonly random?: Random;
  /** Behind a peer, a guard is down only by a stranger's word, which must never lead beyond the primary guards. */
  readonly behindPeer?: boolean;
}

export class GuardManager {
  readonly #storage: NetworkStorage;
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #behindPeer: boolean;
  readonly #reachability = new GuardReachability();
  /** The sample as we last had it, and whether the store took it. */
  #last: { readonly sample: GuardSample; readonly isStored: boolean } | undefined;
  #lastOnline = Number.NEGATIVE_INFINITY;

  constructor({ storage, clock, random = secureRandom, behindPeer = false }: GuardManagerOptions) {
    this.#behindPeer = behindPeer;
    this.#storage = storage;
    this.#clock = clock;
    this.#random = random;
  }

  /** Calls `reach` for one guard after another, the best first, until it succeeds. */
  async use<Plan, Result extends { close(): void }>(
    need: GuardNeed<Plan>,
    reach: (plan: Plan) => Promise<Result>,
  ): Promise<Result> {
    const reachability = this.#reachability;
    // However long the others take, one call does not come round to these again.
    const failed = new Map<Fingerprint, unknown>();
    for (let hasRetried = false, hasGoneBack = false; ; ) {
      const choice = await this.#change(need.directory, (sample) => this.#choose(sample, need, failed));
      if (!choice) {
        // So the next call starts again with the best guard.
        reachability.retry();
        if (failed.size > 0) throw unreachable([...failed.values()]);
        if (hasRetried) throw need.noneSuits();
        hasRetried = true;
        continue;
      }
      let result: Result;
      try {
        result = await reach(choice.plan);
      } catch (error) {
        // The way to the network may have been failing already when other guards took the blame.
        if (hasCode(error, "bridge-unreachable", "offline") || isPeerFailure(error)) reachability.retry();
        if (!blamesGuard(error)) throw error;
        reachability.noteFailure(choice.fingerprint, this.#clock());
        failed.set(choice.fingerprint, error);
        continue;
      }
      const now = this.#clock();
      const downAfter = need.directory.parameter("guard-internet-likely-down-interval", 600, 1, INT32_MAX) * SECOND;
      reachability.noteSuccess(choice.fingerprint);
      // The primary guards may have failed only because the network was down. They get another chance first.
      if (now - this.#lastOnline > downAfter) reachability.retry(choice.passedOver);
      this.#lastOnline = now;
      if (hasGoneBack || !choice.passedOver.some((each) => reachability.isWorthTrying(each, true, now))) return result;
      hasGoneBack = true;
      result.close();
      for (const each of choice.passedOver) failed.delete(each);
    }
  }

  /** A circuit for traffic has been built through this guard. One that the caller named earns no rank by that. */
  async confirm(directory: Directory, fingerprint: Fingerprint, rules: readonly Rule[]): Promise<void> {
    if (namedBy(rules) || this.#last?.sample.isConfirmed(fingerprint)) return;
    await this.#change(directory, (sample) => sample.confirm(fingerprint));
  }

  #choose<Plan>(
    sample: GuardSample,
    { directory, purpose, rules, plan }: GuardNeed<Plan>,
    failed: ReadonlyMap<Fingerprint, unknown>,
  ): Choice<Plan> | undefined {
    const isUp = (fingerprint: Fingerprint, isPrimary: boolean): boolean =>
      !failed.has(fingerprint) && this.#reachability.isWorthTrying(fingerprint, isPrimary, this.#clock());
    const allowed = (fingerprint: Fingerprint): RouterStatus | undefined => {
      const status = directory.status(fingerprint);
      return status && isEligible(status, "guard") && obeys(status, rules) ? status : undefined;
    };
    // guard-spec, "When we are missing descriptors". Passing one over would let whoever withholds them pick the guard.
    const described = (fingerprint: Fingerprint): RouterStatus | undefined => {
      const status = allowed(fingerprint);
      if (status && purpose === "traffic" && !directory.isDescribed(status)) {
        throw new TorError("directory-incomplete", "The guard's microdescriptor has not come yet. Try again shortly.");
      }
      return status;
    };
    const choice = (fingerprint: Fingerprint, passedOver: readonly Fingerprint[] = []): Choice<Plan> | undefined => {
      const status = described(fingerprint);
      const made = status && plan(status);
      return made === undefined ? undefined : { fingerprint, plan: made, passedOver };
    };

    // Guards that the caller names take the sample's place, in the caller's order.
    const named = namedBy(rules);
    if (named) return firstOf(named, (each) => (isUp(each, true) ? choice(each) : undefined));

    sample.fill((each) => !!allowed(each) && isUp(each, false));
    const primary = sample.primary();
    const toUse =
      purpose === "traffic"
        ? directory.parameter("guard-n-primary-guards-to-use", 1, 1, 1000)
        : directory.parameter("guard-n-primary-dir-guards-to-use", 3, 1, 1000);
    const up = primary.filter((each) => isUp(each, true));
    const down = primary.filter((each) => !up.includes(each));
    up.slice(0, toUse).forEach(described);
    return (
      // One that does not suit this path still takes up its place, or each such path would bring in a further guard.
      firstOf([...shuffled(up.slice(0, toUse), this.#random), ...up.slice(toUse)], choice) ??
      firstOf(this.#behindPeer && down.length > 0 ? [] : sample.ranked().slice(primary.length), (each) => {
        const made = isUp(each, false) && sample.mayExplore(each) ? choice(each, down) : undefined;
        if (made) sample.explore(each);
        return made;
      })
    );
  }

  /** Reads the sample, lets `work` use it, and stores it if it has changed, all under one lock. */
  #change<T>(directory: Directory, work: (sample: GuardSample) => T): Promise<T> {
    return this.#storage.exclusively("guards", LOCK_TIMEOUT_MS, async () => {
      const stored = await this.#storage.getJson("guards");
      const isReadable = isStoredSample(stored) && this.#last?.isStored !== false;
      const earlier = isReadable ? stored : this.#last?.sample.toJSON();
      const sample = new GuardSample(earlier, directory, this.#clock(), this.#random);
      const result = work(sample);
      const value = sample.toJSON();
      const isSame = JSON.stringify(value) === JSON.stringify(stored);
      this.#last = {
        sample,
        // A later release's record is left as it is, for when that release runs again.
        isStored: isSame || (!isFromLaterRelease(stored) && (await this.#storage.putJson("guards", value))),
      };
      return result;
    });
  }
}

function firstOf<Item, Result>(items: Iterable<Item>, attempt: (item: Item) => Result | undefined): Result | undefined {
  for (const item of items) {
    const result = attempt(item);
    if (result !== undefined) return result;
  }
  return undefined;
}

function unreachable(errors: readonly unknown[]): unknown {
  // Tampering is worth its own name.
  const tampering = errors.find((error) => hasCode(error, "relay-identity", "link-certificate"));
  const cause = errors.at(-1);
  const message =
    `None of this client's guards answers. This device or its bridge may be cut off from them: ` +
    `try later, or use another bridge. The last error: ${messageOf(cause)}`;
  return tampering ?? new TorError("guards-unreachable", message, { cause });
}
