/** Puts a peer in front of a Tor path: the peer peels its layer, and extends the circuit to the Tor guard. */

import { type Clock, hasCode, isPeerFailure, MINUTE, messageOf, SECOND, TorError, withDeadline } from "@tearless/base";
import { type FirstHops, TrackedCircuit } from "@tearless/circuits";
import type { RelayInfo } from "@tearless/client";
import type { Directory } from "@tearless/directory";
import type { Fingerprint } from "@tearless/netdoc";
import {
  type Circuit,
  type ClientHandshake,
  chooseHandshake,
  linkSpecifiersOf,
  type RelayAddress,
} from "@tearless/protocol";
import { Doubts } from "./doubts.ts";
import { type Entered, type Entrance, unreached } from "./entrance.ts";
import { hopOf } from "./hop.ts";
import type { Roster } from "./roster.ts";
import { Stalls } from "./stalls.ts";

/** As long as a guard gets from a client that dials it. */
const EXTENSION_TIME = 15 * SECOND;
/** A guard is down only if so many peers cannot reach it, or all that can be had. */
const WITNESSES = 2;
/** A peer that reaches none of this many relays is cut off from Tor, or says so. There are three primary guards. */
const MAX_UNREACHED = 3;
const CUT_OFF_TIME = 10 * MINUTE;
const MAX_SUSPECTS = 64;

export class PeerFront implements FirstHops {
  readonly #entrance: Entrance;
  readonly #roster: Roster;
  readonly #signal: AbortSignal;
  /** Such a peer is still a guard for circuits among peers. */
  readonly #cutOff: Doubts;
  /** For each peer, the Tor relays that it has failed to reach since it last reached one. */
  readonly #unreached = new Map<Fingerprint, Set<Fingerprint>>();
  readonly #stalls = new Stalls((peer) => this.#cutOff.add(peer));
  readonly #inFront = new WeakMap<Circuit, readonly RelayInfo[]>();

  constructor(entrance: Entrance, roster: Roster, clock: Clock, signal: AbortSignal) {
    this.#entrance = entrance;
    this.#roster = roster;
    this.#signal = signal;
    this.#cutOff = new Doubts(clock, CUT_OFF_TIME);
  }

  closeDead(): void {
    this.#entrance.links.closeDead();
  }

  /** The link to the peer is padded already, and the Tor consensus has no say in that. */
  pad(): void {}

  inFrontOf(circuit: Circuit): readonly RelayInfo[] {
    return this.#inFront.get(circuit) ?? [];
  }

  async directoryCircuit({ fingerprint }: RelayAddress, directory?: Directory): Promise<Circuit> {
    const status = directory?.status(fingerprint);
    const relay = status && directory?.describe(status);
    if (relay && directory)
      return (await this.#reach(relay, () => chooseHandshake(relay, directory.parameter))).circuit;
    const message = `A peer cannot extend to relay ${fingerprint} without its onion key. Wait until the bridge has its directory bundle.`;
    throw new TorError("directory-incomplete", message);
  }

  async firstHop(
    relay: RelayAddress,
    handshake: () => Promise<ClientHandshake>,
    onStart?: () => void,
  ): Promise<Circuit> {
    const { circuit, guard } = await this.#reach(relay, handshake, onStart);
    this.#stalls.watch(guard.fingerprint, circuit);
    return circuit;
  }

  async #reach(relay: RelayAddress, handshake: () => Promise<ClientHandshake>, onStart?: () => void): Promise<Entered> {
    const tried: Fingerprint[] = [];
    const witnesses: Fingerprint[] = [];
    let claim: unknown;
    let loss: unknown;
    while (witnesses.length < WITNESSES) {
      const ready = await handshake();
      const entered = await this.#enter(tried).catch((error: unknown) => {
        if (tried.length === 0 || !isPeerFailure(error)) throw error;
      });
      if (!entered) break;
      const { circuit, guard } = entered;
      tried.push(guard.fingerprint);
      try {
        onStart?.();
        await this.#extend(circuit, relay, ready);
      } catch (error) {
        this.#signal.throwIfAborted();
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
      return entered;
    }
    if (witnesses.length === 0) throw unreached(loss);
    // Whichever of the two is overloaded, the guard is still there.
    if (hasCode(claim, "circuit-destroyed") && claim.reason === "RESOURCELIMIT") throw claim;
    const message = `No peer could extend to relay ${relay.fingerprint}: ${messageOf(claim)}`;
    throw new TorError("relay-unreachable", message, { cause: claim });
  }

  /** Those that seem cut off come last. */
  async #enter(tried: readonly Fingerprint[]): Promise<Entered> {
    const [roster, signal] = [this.#roster, this.#signal];
    const { list, peers } = await roster.withList(signal, false, (list) => ({ list, peers: roster.demand(list, 1) }));
    const cutOff = this.#cutOff.all();
    const entered = await this.#entrance.open(peers, [...tried, ...cutOff], signal).catch((error: unknown) => {
      if (cutOff.length === 0 || !isPeerFailure(error)) throw error;
      return this.#entrance.open(peers, tried, signal);
    });
    const { circuit, guard } = entered;
    this.#inFront.set(circuit, new TrackedCircuit(0, circuit, hopOf(guard, list), () => {}).info().relays);
    return entered;
  }

  #extend(circuit: Circuit, relay: RelayAddress, handshake: ClientHandshake): Promise<void> {
    const error = (): TorError => new TorError("timeout", `There was no answer within ${EXTENSION_TIME / SECOND} s.`);
    return withDeadline({ milliseconds: EXTENSION_TIME, error, signal: this.#signal }, (own) =>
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
