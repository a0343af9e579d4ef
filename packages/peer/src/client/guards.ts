/** The peers that serve as first hops: a short list, in order, which the clients of one store share (docs/reference/storage.md). */

import { type Clock, HOUR, MINUTE, SECOND } from "@tearless/base";
import type { NetworkStorage } from "@tearless/directory";
import type { Fingerprint } from "@tearless/netdoc";
import type { Peer } from "../membership.ts";
import type { PeerCosts } from "./costs.ts";
import { RecentFailures } from "./recent-failures.ts";

const VERSION = 1;
const MAX_STORED = 16;
/**
 * No guard is drawn while so many of those drawn in this period are still listed. That bounds how far failures lead.
 * One that has left the list does not count, since tabs come and go.
 */
const MAX_NEW = 5;
const NEW_FOR = 6 * HOUR;
const RESTING_TIME = 10 * MINUTE;
/** How long to wait for another tab that is changing the list. */
const LOCK_TIMEOUT_MS = 5 * SECOND;

interface Guard {
  readonly fingerprint: Fingerprint;
  readonly addedAt: number;
}

function isGuard(value: Partial<Guard> | null): value is Guard {
  const isNamed = typeof value?.fingerprint === "string" && /^[0-9A-F]{40}$/.test(value.fingerprint);
  return isNamed && Number.isFinite(value?.addedAt);
}

export class PeerGuards {
  /** Those that are tried only when no other guard can be had. */
  readonly resting: RecentFailures;
  readonly #storage: NetworkStorage;
  readonly #clock: Clock;
  readonly #costs: PeerCosts;
  #guards: Guard[] = [];
  /** Whether the store lacks our last change. */
  #isUnsaved = false;

  constructor(storage: NetworkStorage, clock: Clock, costs: PeerCosts) {
    this.#storage = storage;
    this.#clock = clock;
    this.#costs = costs;
    this.resting = new RecentFailures(clock, RESTING_TIME);
  }

  /** Listed or not. */
  all(): Promise<Fingerprint[]> {
    return this.#withStored(async () => this.#guards.map(({ fingerprint }) => fingerprint));
  }

  /** The best guard among `peers` that is not in `not`. An unlisted one keeps its place, for when its tab is back. */
  next(peers: readonly Peer[], not: ReadonlySet<Fingerprint>): Promise<Peer | undefined> {
    return this.#withStored(async (mayWrite) => {
      const now = this.#clock();
      const byFingerprint = new Map(peers.map((peer) => [peer.fingerprint, peer]));
      for (const fingerprint of this.resting.all())
        if (!byFingerprint.has(fingerprint)) this.resting.delete(fingerprint);
      const listed = this.#guards.filter(({ fingerprint }) => byFingerprint.has(fingerprint));
      const allowed = listed.flatMap(({ fingerprint }) =>
        not.has(fingerprint) ? [] : (byFingerprint.get(fingerprint) ?? []),
      );
      const awake = allowed.find(({ fingerprint }) => !this.resting.has(fingerprint));
      if (awake) return awake;
      if (listed.filter(({ addedAt }) => Math.abs(now - addedAt) < NEW_FOR).length >= MAX_NEW) return allowed[0];

      const drawn = this.#costs.draw(peers.filter((peer) => !not.has(peer.fingerprint) && !allowed.includes(peer)));
      if (!drawn) return allowed[0];
      const leaving =
        this.#guards.length < MAX_STORED
          ? undefined
          : (this.#guards.find((guard) => !listed.includes(guard)) ?? listed[0]);
      const guards = [
        ...this.#guards.filter((guard) => guard !== leaving),
        { fingerprint: drawn.fingerprint, addedAt: now },
      ];
      this.#guards = guards;
      this.#isUnsaved = !(mayWrite && (await this.#storage.putJson("guards", { version: VERSION, guards })));
      return drawn;
    });
  }

  /** A later release's record is left as it is, for when that release runs again. */
  #withStored<T>(work: (mayWrite: boolean) => Promise<T>): Promise<T> {
    return this.#storage.exclusively("guards", LOCK_TIMEOUT_MS, async () => {
      const { version, guards } = (await this.#storage.getJson("guards")) ?? {};
      if (version === VERSION && Array.isArray(guards) && !this.#isUnsaved) {
        this.#guards = guards.slice(0, MAX_STORED).filter(isGuard);
      }
      return work(!(typeof version === "number" && version > VERSION));
    });
  }
}
