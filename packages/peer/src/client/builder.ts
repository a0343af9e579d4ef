/** Builds circuits among peers, and finds a way round those that have gone. */

import { type Clock, MINUTE, messageOf, SECOND, Semaphore, TorError, withDeadline } from "@tearless/base";
import { TrackedCircuit } from "@tearless/circuits";
import type { CircuitInfo } from "@tearless/client";
import type { Fingerprint } from "@tearless/netdoc";
import type { OnionCircuitRequest } from "@tearless/onion";
import type { Peer } from "../membership.ts";
import type { PeerCosts } from "./costs.ts";
import { type PeerGuardConnector, unreached } from "./guard-connector.ts";
import type { PeerGuards } from "./guards.ts";
import { handshakeWith, hopOf, type PeerCircuit } from "./hop.ts";
import type { PeerListSource } from "./list-source.ts";
import { type Plan, planOf } from "./plan.ts";
import { RecentFailures } from "./recent-failures.ts";

/** An attempt holds its permit only for the hops of our own choice, so a last hop that is silent cannot hold one. */
const MAX_BUILDS = 8;
/** For all attempts together, with their waits for a permit. */
const BUILD_TIME = 90 * SECOND;
const MAX_ATTEMPTS = 6;
/** Whoever names the last hop can make it fail, to see path after path. */
const MAX_ATTEMPTS_AT_END = 2;
/**
 * A frozen tab says nothing, so a hop gets little time at first. A link that is slow to open goes on opening, and a
 * peer that is tried again gets the longer time.
 */
const FIRST_EXTEND_TIMEOUT_MS = 5 * SECOND;
const RETRY_EXTEND_TIMEOUT_MS = 20 * SECOND;
const FAILURE_MEMORY = MINUTE;
/** A guard that fails to reach so many different peers in a row is itself at fault. */
const MAX_DEAD_ENDS = 3;
/** The Tor client numbers its circuits from 1. */
const FIRST_ID = 2 ** 32;

export interface BuilderOptions {
  readonly hops: number;
  readonly lists: PeerListSource;
  readonly connector: PeerGuardConnector;
  readonly guards: PeerGuards;
  readonly costs: PeerCosts;
  readonly clock: Clock;
  report(info: CircuitInfo): void;
}

/** What one call has learned. */
interface Search {
  readonly failed: Set<Fingerprint>;
  /** The hops before an end that was not reached. They may be the ones at fault. */
  readonly suspects: Set<Fingerprint>;
  attempts: number;
  attemptsAtEnd: number;
}

/** A circuit as far as it is built. */
interface Part {
  readonly circuit: PeerCircuit;
  /** How long the handshake of its last hop took. */
  readonly echo: number;
}

interface Failure {
  readonly error: unknown;
}

export class PeerCircuitBuilder {
  readonly #options: BuilderOptions;
  readonly #builds = new Semaphore(MAX_BUILDS);
  readonly #recentFailures: RecentFailures;
  #deadEnds: { readonly guard: Fingerprint; readonly peers: Set<Fingerprint> } | undefined;
  #nextId = FIRST_ID;

  constructor(options: BuilderOptions) {
    this.#options = options;
    this.#recentFailures = new RecentFailures(options.clock, FAILURE_MEMORY);
  }

  /** The caller closes it. */
  build(request: OnionCircuitRequest, signal: AbortSignal): Promise<PeerCircuit> {
    const error = (): TorError => new TorError("timeout", "No circuit among peers could be built in time. Try again.");
    return withDeadline({ milliseconds: BUILD_TIME, error, signal }, (own) => this.#search(request, own));
  }

  async #search(request: OnionCircuitRequest, signal: AbortSignal): Promise<PeerCircuit> {
    const { lists, hops } = this.#options;
    const search: Search = { failed: new Set(), suspects: new Set(), attempts: 0, attemptsAtEnd: 0 };
    for (;;) {
      const plan = await lists.withList(signal, false, (list) => planOf(request, list, lists, hops));
      search.attempts++;
      const outcome = await this.#attempt(plan, search, request.onLastHop, signal);
      if ("circuit" in outcome) {
        outcome.circuit.assignTo(request.site);
        outcome.circuit.markBuilt();
        return outcome.circuit;
      }
      // The peer may have left. The next attempt need not wait to hear it.
      lists.list(signal, true).catch(() => {});
      if (search.attemptsAtEnd === MAX_ATTEMPTS_AT_END) throw outcome.error;
      if (search.attempts === MAX_ATTEMPTS) throw unreached(outcome.error);
    }
  }

  /** It rejects only if another attempt would be no use. */
  async #attempt(
    plan: Plan,
    search: Search,
    onLastHop: OnionCircuitRequest["onLastHop"],
    signal: AbortSignal,
  ): Promise<Part | Failure> {
    // A point is drawn before the guard. Otherwise the peers that are never points would be the guards.
    const end = plan.ends && this.#draw(plan.ends, search);
    const stem = await this.#builds.run(signal, () => this.#buildStem(plan, end, search, signal));
    if (!end || "error" in stem) return stem;
    onLastHop?.();
    return this.#addHop(stem, end, plan, search, signal);
  }

  /** The hops of our own choice, which leave `end` out. */
  async #buildStem(plan: Plan, end: Peer | undefined, search: Search, signal: AbortSignal): Promise<Part | Failure> {
    const { connector, hops, report } = this.#options;
    const { list, peers } = plan;
    const taken = end ? [end.fingerprint] : [];
    const { circuit: first, guard, echo } = await connector.open(peers, taken, signal);
    let stem: Part | Failure = { circuit: new TrackedCircuit(this.#nextId++, first, hopOf(guard, list), report), echo };
    while ("circuit" in stem && stem.circuit.path.length < hops) {
      taken.push(stem.circuit.last.fingerprint);
      const others = peers.filter(({ fingerprint }) => !taken.includes(fingerprint));
      stem = await this.#addHop(stem, this.#draw(others, search), plan, search, signal);
    }
    return stem;
  }

  /** If that fails, the circuit is closed. */
  async #addHop(part: Part, next: Peer, plan: Plan, search: Search, signal: AbortSignal): Promise<Part | Failure> {
    const { circuit } = part;
    try {
      const echo = await this.#extend(circuit, next, plan, search, signal);
      this.#options.costs.note(next.fingerprint, echo, part.echo);
      return { circuit, echo };
    } catch (error) {
      circuit.circuit.close(error);
      signal.throwIfAborted();
      return { error: this.#blame(error, circuit, next, plan, search) };
    }
  }

  /** Resolves with the time that the handshake took. */
  async #extend(
    circuit: PeerCircuit,
    peer: Peer,
    { list }: Plan,
    search: Search,
    signal: AbortSignal,
  ): Promise<number> {
    const { fingerprint } = peer;
    const isRetry =
      search.failed.has(fingerprint) || this.#recentFailures.has(fingerprint) || search.attempts === MAX_ATTEMPTS;
    const milliseconds = isRetry ? RETRY_EXTEND_TIMEOUT_MS : FIRST_EXTEND_TIMEOUT_MS;
    const error = (): TorError =>
      new TorError("timeout", `Peer ${fingerprint} was not reached within ${milliseconds / SECOND} s.`);
    const handshake = await handshakeWith(peer);
    const startedAt = performance.now();
    await withDeadline({ milliseconds, error, signal }, (own) => circuit.extend(hopOf(peer, list), handshake, own));
    this.#recentFailures.delete(fingerprint);
    if (this.#deadEnds?.guard === circuit.path[0]?.fingerprint) this.#deadEnds = undefined;
    return performance.now() - startedAt;
  }

  /** Notes who may have caused the failure, and returns it as the caller is to see it. */
  #blame(error: unknown, circuit: PeerCircuit, { fingerprint }: Peer, { list, ends }: Plan, search: Search): unknown {
    // The guard has gone, which the next attempt finds out for itself.
    if (!circuit.circuit.link.isOpen) return error;
    search.failed.add(fingerprint);
    const isOnlyEnd = ends?.length === 1 && circuit.path.length === this.#options.hops;
    if (!isOnlyEnd) {
      this.#recentFailures.add(fingerprint);
      if (circuit.path.length === 1) this.#noteDeadEnd(circuit.last.fingerprint, fingerprint);
      return error;
    }
    // For this call alone: another's choice of a last hop must not change which peers later paths have.
    search.suspects.add(circuit.last.fingerprint);
    search.attemptsAtEnd++;
    if (fingerprint !== list.router.fingerprint) return error;
    const message = `The peers do not reach their bridge's router. Try later. The last error: ${messageOf(error)}`;
    return new TorError("bridge-unreachable", message, { cause: error });
  }

  #noteDeadEnd(guard: Fingerprint, peer: Fingerprint): void {
    if (this.#deadEnds?.guard !== guard) this.#deadEnds = { guard, peers: new Set() };
    if (this.#deadEnds.peers.add(peer).size < MAX_DEAD_ENDS) return;
    this.#options.guards.resting.add(guard);
    for (const each of this.#deadEnds.peers) this.#recentFailures.delete(each);
    this.#deadEnds = undefined;
  }

  /** Among those that are least in doubt. The plan has made sure that there are some. */
  #draw(peers: readonly Peer[], { failed, suspects }: Search): Peer {
    const { costs, guards } = this.#options;
    const untried = peers.filter(({ fingerprint }) => !failed.has(fingerprint));
    const trusted = untried.filter(
      ({ fingerprint }) => !this.#recentFailures.has(fingerprint) && !guards.resting.has(fingerprint),
    );
    const best = trusted.filter(({ fingerprint }) => !suspects.has(fingerprint));
    return costs.draw([best, trusted, untried].find(({ length }) => length > 0) ?? peers) as Peer;
  }
}
