/** Circuits of one hop, to a guard among the peers. Every circuit of a `PeerClient` begins as one. */

import {
  abortable,
  type ByteStream,
  type Clock,
  faultOf,
  hasCode,
  isLocalFailure,
  messageOf,
  TorError,
} from "@tearless/base";
import { LinkManager, Transports } from "@tearless/circuits";
import type { Fingerprint } from "@tearless/netdoc";
import type { Circuit } from "@tearless/protocol";
import type { Peer } from "../membership.ts";
import type { PeerCosts } from "./costs.ts";
import type { PeerGuards } from "./guards.ts";
import { defaults, handshakeWith } from "./hop.ts";

export interface PeerGuardConnectorOptions {
  readonly guards: PeerGuards;
  readonly costs: PeerCosts;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  dial(peer: Fingerprint, signal: AbortSignal): Promise<ByteStream>;
}

export interface PeerGuardCircuit {
  readonly circuit: Circuit;
  readonly guard: Peer;
  /** How long its handshake took, in milliseconds. */
  readonly echo: number;
}

/** Whether every other peer would meet the same: the bridge is down or has a wrong key, or this device cannot make calls. */
function failsEveryPeer(error: unknown): boolean {
  if (hasCode(error, "ice-failed")) return hasCode(error.cause, "offline");
  return isLocalFailure(error) && faultOf(error) !== "peer";
}

/** For when peers were tried in vain. `cause` is the last failure. */
export function unreached(cause: unknown): TorError {
  if (hasCode(cause, "ice-failed")) return cause;
  const why = cause ? `The last error: ${messageOf(cause)}` : "Too many guards have failed lately.";
  return new TorError("peer-unreachable", `No circuit could be built through the peers. Try later. ${why}`, { cause });
}

export class PeerGuardConnector {
  readonly links: LinkManager;
  readonly #options: PeerGuardConnectorOptions;

  constructor(options: PeerGuardConnectorOptions) {
    const { clock, signal } = options;
    this.#options = options;
    // The signed list vouches for the clock, and a peer whose own is wrong is passed over.
    this.links = new LinkManager({ transports: new Transports([]), clock, signal, isClockRight: () => true });
  }

  /** Tries one guard after another. */
  async open(peers: readonly Peer[], not: Iterable<Fingerprint>, signal: AbortSignal): Promise<PeerGuardCircuit> {
    const { guards } = this.#options;
    const passedOver = new Set(not);
    for (let failure: unknown; ; ) {
      const guard = await guards.next(peers, passedOver);
      signal.throwIfAborted();
      if (!guard) throw unreached(failure);
      const opening = this.#openAtGuard(guard);
      try {
        return await abortable(opening, signal);
      } catch (error) {
        opening.then(({ circuit }) => circuit.close()).catch(() => {});
        signal.throwIfAborted();
        if (failsEveryPeer(error)) throw error;
        guards.resting.add(guard.fingerprint);
        passedOver.add(guard.fingerprint);
        failure = error;
      }
    }
  }

  async #openAtGuard(guard: Peer): Promise<PeerGuardCircuit> {
    const { guards, costs, dial } = this.#options;
    const transport = { dial: (_: unknown, signal: AbortSignal) => dial(guard.fingerprint, signal) };
    const { circuit, startedAt } = await this.links.createCircuit({ ...guard, transport }, () => handshakeWith(guard));
    const echo = performance.now() - startedAt;
    costs.note(guard.fingerprint, echo, 0);
    guards.resting.delete(guard.fingerprint);
    // Padding is also how a link that has died without a word is found out.
    this.links.pad(circuit.link, defaults);
    return { circuit, guard, echo };
  }
}
