/** The peer list as a network for onion services. Its one directory is the bridge's router. */

import { type Clock, MINUTE, onAbort } from "@tearless/base";
import type { ListedRelay, NetworkView, OnionCircuit, OnionCircuitRequest, OnionNetwork } from "@tearless/onion";
import { type Circuit, linkSpecifiersOf } from "@tearless/protocol";
import type { Membership, Peer, PeerList } from "../membership.ts";
import type { PeerCircuitBuilder } from "./builder.ts";
import { endToEnd, PEER_PROTOCOLS, type PeerCircuit } from "./hop.ts";
import { periodsAt } from "./periods.ts";
import { planOf, pointsOf } from "./plan.ts";
import type { Roster } from "./roster.ts";

export const PEER_SUFFIX = ".peer.onion";
/** A router's restart ends the watching circuit at once. This is for a state that it shares, and loses unnoticed. */
const WATCH_TIME = 2 * MINUTE;

export interface NetworkOptions {
  readonly hops: number;
  readonly membership: Membership;
  readonly roster: Roster;
  readonly builder: PeerCircuitBuilder;
  readonly clock: Clock;
  readonly signal: AbortSignal;
}

/** The name among peers of what the onion code knows as `ADDRESS.onion`. */
export function peerAddress(address: string): string {
  return address.replace(/(\.peer)?\.onion$/, PEER_SUFFIX);
}

function listed(peer: Peer): ListedRelay {
  const { fingerprint, ntorKey } = peer;
  return { fingerprint, ntorKey, specifiers: linkSpecifiersOf(peer), protocols: PEER_PROTOCOLS };
}

export class PeerNetwork implements OnionNetwork {
  readonly clock: Clock;
  readonly signal: AbortSignal;
  readonly #options: NetworkOptions;
  readonly #tracked = new WeakMap<Circuit, PeerCircuit>();
  #last: { readonly list: PeerList; readonly until: number; readonly view: NetworkView } | undefined;

  constructor(options: NetworkOptions) {
    this.#options = options;
    this.clock = options.clock;
    this.signal = options.signal;
  }

  async view(signal: AbortSignal): Promise<NetworkView> {
    const { roster, hops } = this.#options;
    const list = await roster.list(signal);
    const { periods, until } = periodsAt(this.clock());
    if (this.#last?.list === list && this.#last.until === until) return this.#last.view;
    const points = new Set(pointsOf(list, roster.usable(list), hops).map(({ fingerprint }) => fingerprint));
    const view: NetworkView = {
      validAfter: list.validAfter,
      validUntil: Math.min(list.validUntil, until),
      parameter: endToEnd,
      periods,
      pointCount: points.size,
      watchTime: WATCH_TIME,
      lists: (fingerprint) =>
        points.has(fingerprint) || (list.isRouterAPoint && fingerprint === list.router.fingerprint),
      directories: () => [listed(list.router)],
    };
    this.#last = { list, until, view };
    return view;
  }

  onChange(listener: () => void): () => void {
    return this.#options.membership.onChange(listener);
  }

  async circuit(request: OnionCircuitRequest, signal: AbortSignal): Promise<OnionCircuit> {
    const either = new AbortController();
    const stops = [signal, this.signal].map((each) => onAbort(each, (reason) => either.abort(reason)));
    try {
      const built = await this.#options.builder.build({ ...request, site: peerAddress(request.site) }, either.signal);
      this.#tracked.set(built.circuit, built);
      return { circuit: built.circuit, last: request.to ? undefined : listed(built.last) };
    } finally {
      for (const stop of stops) stop();
    }
  }

  /** `circuit` came from this network. */
  tracked(circuit: Circuit): PeerCircuit {
    return this.#tracked.get(circuit) as PeerCircuit;
  }

  /** Rejects with `too-few-peers` unless a service could have an introduction point. */
  async checkSize(signal: AbortSignal): Promise<void> {
    const { roster, hops } = this.#options;
    const request = { side: "service", purpose: "introduction", site: "" } as const;
    await roster.withList(signal, false, (list) => planOf(request, list, roster, hops));
  }
}
