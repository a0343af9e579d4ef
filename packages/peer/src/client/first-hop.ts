/** Puts a peer in front of a Tor path: the peer peels its layer, and extends the circuit to the Tor guard. */

import { type Clock, hasCode, isPeerFailure, MINUTE, messageOf, SECOND, TorError, withDeadline } from "@tearless/base";
import {
  type FirstHop,
  type GuardChoice,
  lastHopInfo,
  type PathContext,
  type ReachedCircuit,
  reachDirectoryGuard,
  type StartedCircuit,
  startAtGuard,
} from "@tearless/circuits";
import { type Directory, fallbacksOf, type OpenCircuit } from "@tearless/directory";
import type { Fingerprint } from "@tearless/netdoc";
import {
  type Circuit,
  type ClientHandshake,
  chooseHandshake,
  linkSpecifiersOf,
  type RelayAddress,
} from "@tearless/protocol";
import { type PeerGuardCircuit, type PeerGuardConnector, unreached } from "./guard-connector.ts";
import { hopOf } from "./hop.ts";
import type { PeerListSource } from "./list-source.ts";
import { RecentFailures } from "./recent-failures.ts";
import { StallDetector } from "./stall-detector.ts";

/** As long as a guard gets from a client that dials it. */
const EXTENSION_TIME = 15 * SECOND;
/** A guard is down only if so many peers cannot reach it, or all that can be had. */
const WITNESSES = 2;
/** A peer that reaches none of this many relays is cut off from Tor, or says so. There are three primary guards. */
const MAX_UNREACHED = 3;
const CUT_OFF_TIME = 10 * MINUTE;
const MAX_SUSPECTS = 64;

export interface PeerFirstHopOptions extends GuardChoice {
  readonly connector: PeerGuardConnector;
  readonly lists: PeerListSource;
  readonly clock: Clock;
  readonly signal: AbortSignal;
}

type ThroughPeer = PeerGuardCircuit & Required<Pick<ReachedCircuit, "hopsBefore">>;

/** The link to the peer is padded already, and the Tor consensus has no say in that. */
export class PeerFirstHop implements FirstHop {
  readonly #options: PeerFirstHopOptions;
  /** Such a peer is still a guard for circuits among peers. */
  readonly #cutOff: RecentFailures;
  /** For each peer, the Tor relays that it has failed to reach since it last reached one. */
  readonly #unreached = new Map<Fingerprint, Set<Fingerprint>>();
  readonly #stalls = new StallDetector((peer) => this.#cutOff.add(peer));

  constructor(options: PeerFirstHopOptions) {
    this.#options = options;
    this.#cutOff = new RecentFailures(options.clock, CUT_OFF_TIME);
  }

  start(context: PathContext, length: number): Promise<StartedCircuit> {
    const { parameter } = context.directory;
    return startAtGuard(this.#options.guards, context, length, (guard) =>
      this.reachGuard(guard, () => chooseHandshake(guard, parameter)),
    );
  }

  bootstrapRelays(soFar: Directory | undefined): OpenCircuit[] {
    return fallbacksOf(this.#options.network).map((server) => () => this.#reachCache(server, soFar));
  }

  directoryCircuit(directory: Directory): Promise<Circuit> {
    return reachDirectoryGuard(this.#options, directory, (guard) => this.#reachCache(guard, directory));
  }

  closeDeadLinks(): void {
    this.#options.connector.links.closeDead();
  }

  /** A circuit through a peer to this Tor guard, which is then to be extended further. */
  async reachGuard(relay: RelayAddress, handshake: () => Promise<ClientHandshake>): Promise<ReachedCircuit> {
    const { circuit, guard, startedAt, hopsBefore } = await this.#reach(relay, handshake);
    this.#stalls.watch(guard.fingerprint, circuit);
    return { circuit, startedAt, hopsBefore };
  }

  async #reachCache({ fingerprint }: RelayAddress, directory: Directory | undefined): Promise<Circuit> {
    const status = directory?.status(fingerprint);
    const relay = status && directory?.describe(status);
    if (relay && directory)
      return (await this.#reach(relay, () => chooseHandshake(relay, directory.parameter))).circuit;
    const message = `A peer cannot extend to relay ${fingerprint} without its onion key. Wait until the bridge has its directory bundle.`;
    throw new TorError("directory-incomplete", message);
  }

  async #reach(relay: RelayAddress, handshake: () => Promise<ClientHandshake>): Promise<ThroughPeer & ReachedCircuit> {
    const tried: Fingerprint[] = [];
    const witnesses: Fingerprint[] = [];
    let claim: unknown;
    let loss: unknown;
    while (witnesses.length < WITNESSES) {
      const ready = await handshake();
      const opened = await this.#openAtGuard(tried).catch((error: unknown) => {
        if (tried.length === 0 || !isPeerFailure(error)) throw error;
      });
      if (!opened) break;
      const { circuit, guard } = opened;
      tried.push(guard.fingerprint);
      const startedAt = performance.now();
      try {
        await this.#extend(circuit, relay, ready);
      } catch (error) {
        this.#options.signal.throwIfAborted();
        if (circuit.link.isOpen) {
          witnesses.push(guard.fingerprint);
          this.#noteUnreached(guard.fingerprint, relay.fingerprint);
          claim = error;
        } else loss = error;
        continue;
      }
      for (const witness of witnesses) this.#cutOff.add(witness);
      this.#cutOff.delete(guard.fingerprint);
      this.#unreached.delete(guard.fingerprint);
      return { ...opened, startedAt };
    }
    if (witnesses.length === 0) throw unreached(loss);
    // Whichever of the two is overloaded, the guard is still there.
    if (hasCode(claim, "circuit-destroyed") && claim.reason === "RESOURCELIMIT") throw claim;
    const message = `No peer could extend to relay ${relay.fingerprint}: ${messageOf(claim)}`;
    throw new TorError("relay-unreachable", message, { cause: claim });
  }

  /** Those that seem cut off come last. */
  async #openAtGuard(tried: readonly Fingerprint[]): Promise<ThroughPeer> {
    const { connector, lists, signal } = this.#options;
    const { list, peers } = await lists.withList(signal, false, (list) => ({ list, peers: lists.demand(list, 1) }));
    const cutOff = this.#cutOff.all();
    const opened = await connector.open(peers, [...tried, ...cutOff], signal).catch((error: unknown) => {
      if (cutOff.length === 0 || !isPeerFailure(error)) throw error;
      return connector.open(peers, tried, signal);
    });
    return { ...opened, hopsBefore: [lastHopInfo(opened.circuit, hopOf(opened.guard, list))] };
  }

  #extend(circuit: Circuit, relay: RelayAddress, handshake: ClientHandshake): Promise<void> {
    const error = (): TorError => new TorError("timeout", `There was no answer within ${EXTENSION_TIME / SECOND} s.`);
    return withDeadline({ milliseconds: EXTENSION_TIME, error, signal: this.#options.signal }, (own) =>
      circuit.extend(linkSpecifiersOf(relay), handshake, own),
    );
  }

  #noteUnreached(peer: Fingerprint, relay: Fingerprint): void {
    if (this.#unreached.size >= MAX_SUSPECTS) this.#unreached.clear();
    const relays = (this.#unreached.get(peer) ?? new Set()).add(relay);
    this.#unreached.set(peer, relays);
    if (relays.size < MAX_UNREACHED) return;
    this.#unreached.delete(peer);
    this.#cutOff.add(peer);
  }
}
