/** What each peer is using, so that no single one can take all that the relay has. */

import { formatIp, INT32_MAX, parseIp, SECOND, TokenBucket, unmapIp } from "@tearless/base";
import type { ConsensusParameter } from "@tearless/protocol";

export interface PeerUsage {
  links: number;
  /** Those of its links that are still being accepted. */
  accepting: number;
  circuits: number;
  /** Circuit handshakes that run or wait. */
  handshakes: number;
  /** Links that are being opened because it asked. */
  dials: number;
  streams: number;
}

export function newPeerUsage(): PeerUsage {
  return { links: 0, accepting: 0, circuits: 0, handshakes: 0, dials: 0, streams: 0 };
}

/** One peer may have this much of a limit that all share. */
export function shareOf(limit: number): number {
  return Math.ceil(limit / 4);
}

/** Whoever has one IPv6 address has the whole /64. */
function keyOf(address: string): string {
  const bytes = parseIp(address);
  const plain = bytes && unmapIp(bytes);
  return plain ? formatIp(plain.fill(0, 8)) : address;
}

/** Dials and streams can outlast a link, and connecting anew must not clear them from the account. */
function isUnused(peer: PeerUsage): boolean {
  return Object.values(peer).every((count) => count === 0);
}

/** The links with one address share an account. */
export class PeersByAddress {
  readonly #peers = new Map<string, PeerUsage>();

  /** The account, with one more link in it. */
  join(address: string): PeerUsage {
    const peer = this.#peers.get(keyOf(address)) ?? newPeerUsage();
    this.#peers.set(keyOf(address), peer);
    peer.links++;
    return peer;
  }

  leave(address: string): void {
    const peer = this.#peers.get(keyOf(address));
    if (!peer) return;
    peer.links--;
    if (isUnused(peer)) this.#peers.delete(keyOf(address));
  }

  /** Forgets the accounts whose work went on after their last link, and has ended since. */
  sweep(): void {
    for (const [key, peer] of this.#peers) if (isUnused(peer)) this.#peers.delete(key);
  }
}

const REFUSE = 2;

/** Holds each client address to the rate of new circuits that the consensus sets (C tor's `DoSCircuitCreation…`). */
export class CircuitRate {
  readonly #parameter: ConsensusParameter;
  /** A bucket lasts as long as its account, and keeps the rate that it was made with. */
  readonly #buckets = new WeakMap<PeerUsage, TokenBucket>();

  constructor(parameter: ConsensusParameter) {
    this.#parameter = parameter;
  }

  /** Books a request. As in C tor, an address with few links is let through at any rate. */
  admits(account: PeerUsage): boolean {
    const setting = (name: string, fallback: number, lowest = 1, highest = INT32_MAX): number =>
      this.#parameter(`DoSCircuitCreation${name}`, fallback, lowest, highest);
    if (setting("Enabled", 0, 0, 1) === 0 || setting("DefenseType", REFUSE, 1, REFUSE) !== REFUSE) return true;
    const bucket = this.#buckets.get(account) ?? new TokenBucket(setting("Rate", 3), SECOND, setting("Burst", 90));
    this.#buckets.set(account, bucket);
    const now = performance.now();
    if (bucket.wait(1, now) > 0) return account.links < setting("MinConnections", 3);
    bucket.spend(1, now);
    return true;
  }
}
