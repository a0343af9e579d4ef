/** The peer list as this client uses it. */

import { type Clock, isTransportFailure, TorError } from "@tearless/base";
import type { Fingerprint } from "@tearless/netdoc";
import type { Membership, Peer, PeerList } from "../membership.ts";

export class PeerListSource {
  readonly #membership: Membership;
  readonly #clock: Clock;
  readonly #leftOut: () => ReadonlySet<Fingerprint>;

  constructor(membership: Membership, clock: Clock, leftOut: () => ReadonlySet<Fingerprint>) {
    this.#membership = membership;
    this.#clock = clock;
    this.#leftOut = leftOut;
  }

  /** While the bridge is away the last list serves until it expires, since the links between peers still work. */
  async list(signal: AbortSignal, fresh = false): Promise<PeerList> {
    try {
      return await this.#membership.list(signal, { fresh });
    } catch (error) {
      const { current } = this.#membership;
      if (isTransportFailure(error) && current && this.#clock() <= current.validUntil) return current;
      throw error;
    }
  }

  /** If `work` refuses the list, it gets a fresh one: what it lacks may have come since. */
  async withList<T>(signal: AbortSignal, fresh: boolean, work: (list: PeerList) => T): Promise<T> {
    const list = await this.list(signal, fresh);
    try {
      return work(list);
    } catch (error) {
      if (fresh) throw error;
      return work(await this.list(signal, true));
    }
  }

  /** Those that this client may choose. */
  usable(list: PeerList): Peer[] {
    const leftOut = this.#leftOut();
    return list.peers.filter(({ fingerprint }) => !leftOut.has(fingerprint));
  }

  /** The same, if there are at least `needed`. */
  demand(list: PeerList, needed: number): Peer[] {
    const peers = this.usable(list);
    if (peers.length >= needed) return peers;
    const leftOut = list.peers.length - peers.length;
    const more = leftOut > 0 ? `, not counting ${leftOut} that this client runs or excludes` : "";
    throw new TorError(
      "too-few-peers",
      `This path needs ${needed} ${needed === 1 ? "peer" : "peers"}, and the bridge lists ${peers.length}${more}. ` +
        "Wait until more relay, or start relays elsewhere.",
    );
  }
}
