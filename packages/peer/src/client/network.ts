/** The peer list as a network for onion services. Its one directory is the bridge's router. */

import { type Clock, MINUTE, withSignals } from "@tearless/base";
import type { Period } from "@tearless/netdoc/onion";
import type { ListedRelay, NetworkView, OnionCircuit, OnionCircuitRequest, OnionNetwork } from "@tearless/onion";
import { linkSpecifiersOf } from "@tearless/protocol";
import type { Membership, Peer, PeerList } from "../membership.ts";
import type { PeerCircuitBuilder } from "./builder.ts";
import { endToEnd, PEER_PROTOCOLS } from "./hop.ts";
import type { PeerListSource } from "./list-source.ts";
import { planOf, pointsOf } from "./plan.ts";

export const PEER_SUFFIX = ".peer.onion";
/** A router's restart ends the watching circuit at once. This is for a state that it shares, and loses unnoticed. */
const WATCH_TIME = 2 * MINUTE;

export interface NetworkOptions {
  readonly hops: number;
  readonly membership: Membership;
  readonly lists: PeerListSource;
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
  #last: { readonly list: PeerList; readonly until: number; readonly view: NetworkView } | undefined;

  constructor(options: NetworkOptions) {
    this.#options = options;
    this.clock = options.clock;
    this.signal = options.signal;
  }

  async view(signal: AbortSignal): Promise<NetworkView> {
    const { lists, hops } = this.#options;
    const list = await lists.list(signal);
    const { periods, until } = periodsAt(this.clock());
    if (this.#last?.list === list && this.#last.until === until) return this.#last.view;
    const points = new Set(pointsOf(list, lists.usable(list), hops).map(({ fingerprint }) => fingerprint));
    const view: NetworkView = {
      validAfter: list.validAfter,
      validUntil: Math.min(list.validUntil, until),
      parameter: endToEnd,
      periods,
      introductionPointCount: points.size,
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
    const built = await withSignals([signal, this.signal], (own) =>
      this.#options.builder.build({ ...request, site: peerAddress(request.site) }, own),
    );
    return { circuit: built.circuit, last: request.to ? undefined : listed(built.last), info: () => built.info() };
  }

  /** Rejects with `too-few-peers` unless a service could have an introduction point. */
  async checkSize(signal: AbortSignal): Promise<void> {
    const { lists, hops } = this.#options;
    const request = { side: "service", purpose: "introduction", site: "" } as const;
    await lists.withList(signal, false, (list) => planOf(request, list, lists, hops));
  }
}

/**
 * In minutes. It goes into every blinded key, and is not Tor's 1440. So where one key serves on both networks, a
 * descriptor from one is worthless on the other.
 */
const PERIOD_LENGTH = 720;
const HALF_PERIOD = (PERIOD_LENGTH * MINUTE) / 2;

function period(number: number): Period {
  // There is one directory, so no ring needs ordering. Revision counters count from before the first upload.
  return {
    number,
    length: PERIOD_LENGTH,
    sharedRandom: new Uint8Array(32),
    sharedRandomSince: (number - 1) * 2 * HALF_PERIOD,
  };
}

/**
 * The time periods follow from the time alone, so no bridge has a say in them. A service also serves the nearer of the
 * neighbouring periods, so that clocks may differ by hours. They hold `until`.
 */
export function periodsAt(now: number): { periods: NetworkView["periods"]; until: number } {
  const half = Math.floor(now / HALF_PERIOD);
  const later = Math.floor((half + 1) / 2);
  return {
    periods: { fetch: period(Math.floor(half / 2)), store: [period(later - 1), period(later)] },
    until: (half + 1) * HALF_PERIOD - 1,
  };
}
