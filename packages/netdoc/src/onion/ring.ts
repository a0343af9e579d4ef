/** Which directories hold a descriptor (rend-spec, section 2.2.3). */

import type { Bytes } from "@tearless/base";
import { toHex } from "@tearless/crypto";
import type { Period } from "./periods.ts";
import { hash } from "./primitives.ts";

type Parameter = (name: string, fallback: number, lowest: number, highest: number) => number;

/** A consensus has two periods. */
const MAX_ORDERS = 2;

export function serviceIndex(blindedKey: Bytes, replica: number, { length, number }: Period): string {
  return toHex(hash("store-at-idx", blindedKey, replica, length, number));
}

export function relayIndex(identity: Bytes, { sharedRandom, number, length }: Period): string {
  return toHex(hash("node-idx", identity, sharedRandom, number, length));
}

export class DirectoryRing<Relay extends { readonly ed25519Identity: Bytes }> {
  readonly #relays: readonly Relay[];
  readonly #parameter: Parameter;
  /** Each takes a hash for every relay, so it is made when first needed and then kept. */
  readonly #orders = new Map<string, { readonly index: string; readonly relay: Relay }[]>();

  /** `relays` are all those with the HSDir flag and HSDir=2. */
  constructor(relays: readonly Relay[], parameter: Parameter) {
    this.#relays = relays;
    this.#parameter = parameter;
  }

  /** In the order of the ring. A client picks among them at random. */
  responsible(period: Period, blindedKey: Bytes, use: "fetch" | "store"): Relay[] {
    const ring = this.#orderOf(period);
    const replicas = this.#parameter("hsdir_n_replicas", 2, 1, 16);
    const spread = this.#parameter(`hsdir_spread_${use}`, use === "fetch" ? 3 : 4, 1, 128);
    const chosen = new Set<Relay>();
    for (let replica = 1; replica <= replicas; replica++) {
      const wanted = serviceIndex(blindedKey, replica, period);
      const start = ring.filter(({ index }) => index < wanted).length;
      for (const { relay } of [...ring.slice(start), ...ring.slice(0, start)]) {
        if (chosen.add(relay).size === replica * spread) break;
      }
    }
    return [...chosen];
  }

  #orderOf(period: Period): readonly { readonly index: string; readonly relay: Relay }[] {
    const name = `${period.number} ${period.length} ${toHex(period.sharedRandom)}`;
    let order = this.#orders.get(name);
    if (!order) {
      order = this.#relays.map((relay) => ({ index: relayIndex(relay.ed25519Identity, period), relay }));
      order.sort((first, second) => (first.index < second.index ? -1 : Number(first.index > second.index)));
      if (this.#orders.size === MAX_ORDERS) this.#orders.clear();
      this.#orders.set(name, order);
    }
    return order;
  }
}
