/** Who may send, and which key stands behind each IPv6 address. An address holds only 80 bits, so keys decide. */

import { type Bytes, formatIp, quote, TorError } from "@tearless/base";
import { equal, toHex } from "@tearless/crypto";
import type { OverlayNode } from "./address.ts";

export const MAX_LISTED = 256;
/** For each way of learning, so that callers cannot push out what this machine looked up. */
export const MAX_LEARNED = 4096;

export class AddressBook {
  readonly self: OverlayNode;
  readonly isOpen: boolean;
  readonly #listed = new Map<string, OverlayNode>();
  readonly #aliases = new Map<string, OverlayNode>();
  readonly #learned = { lookUp: new Map<string, OverlayNode>(), call: new Map<string, OverlayNode>() };

  /** A list may hold this node too, so that all nodes can share one. */
  constructor(self: OverlayNode, peers: readonly OverlayNode[], isOpen: boolean) {
    this.self = self;
    this.isOpen = isOpen;
    if (peers.length > MAX_LISTED) throw new TorError("bad-argument", `List at most ${MAX_LISTED} peers.`);
    for (const peer of [self, ...peers]) {
      const known = this.find(peer.ip);
      if (known && known.address !== peer.address) {
        const message = `${known.address} and ${peer.address} both have the address ${formatIp(peer.ip)}. Remove one.`;
        throw new TorError("bad-argument", message);
      }
      if (!known?.alias) this.#listed.set(toHex(peer.ip), peer);
      if (peer.alias === undefined) continue;
      if ((this.named(peer.alias) ?? peer).address !== peer.address) {
        throw new TorError("bad-argument", `Two peers have the name ${quote(peer.alias)}. Rename one.`);
      }
      this.#aliases.set(peer.alias, peer);
    }
  }

  isListed({ ip, publicKey }: OverlayNode): boolean {
    const listed = this.#listed.get(toHex(ip));
    return !!listed && equal(listed.publicKey, publicKey);
  }

  find(ip: Bytes): OverlayNode | undefined {
    const key = toHex(ip);
    return this.#listed.get(key) ?? this.#learned.lookUp.get(key) ?? this.#learned.call.get(key);
  }

  named(alias: string): OverlayNode | undefined {
    return this.#aliases.get(alias);
  }

  /** Whether another key is known to have the node's address. */
  isTaken(node: OverlayNode): boolean {
    return !equal((this.find(node.ip) ?? node).publicKey, node.publicKey);
  }

  /** The node as it is known here, if it may send. An open book remembers it. */
  admit(node: OverlayNode, how: "lookUp" | "call"): OverlayNode | undefined {
    if (this.isTaken(node)) return undefined;
    if (this.isListed(node)) return this.find(node.ip);
    if (!this.isOpen) return undefined;
    const learned = this.#learned[how];
    const key = toHex(node.ip);
    learned.delete(key);
    learned.set(key, node);
    if (learned.size > MAX_LEARNED) learned.delete(learned.keys().next().value as string);
    return node;
  }
}
