/** How much of a cache's work one peer may cause, and all peers together. */

import { SECOND } from "@tearless/base";

const MIB = 1024 * 1024;

interface Limits {
  /** At once. */
  readonly requests: number;
  /** Bytes that are compressed for single requests: at once, and in each second. */
  readonly burst: number;
  readonly rate: number;
}

/** The burst covers a client that starts with nothing. */
export const PEER_LIMITS: Limits = { requests: 64, burst: 64 * MIB, rate: MIB / 4 };
export const CACHE_LIMITS: Limits = { requests: 256, burst: 128 * MIB, rate: 4 * MIB };

export interface OpenRequest {
  readonly peer: CacheQuota | undefined;
  drop(): void;
}

export class CacheQuota {
  /** The oldest first. */
  readonly requests = new Set<OpenRequest>();
  readonly #limits: Limits;
  #spent = 0;
  #spentAt = 0;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  get isBusy(): boolean {
    return this.requests.size >= this.#limits.requests;
  }

  mayCompress(length: number, now: number): boolean {
    this.#spent = Math.max(0, this.#spent - (Math.max(0, now - this.#spentAt) / SECOND) * this.#limits.rate);
    this.#spentAt = now;
    return this.#spent + length <= this.#limits.burst;
  }

  spend(length: number): void {
    this.#spent += length;
  }
}

export function release(cache: CacheQuota, request: OpenRequest): void {
  cache.requests.delete(request);
  request.peer?.requests.delete(request);
}

/**
 * False if there is no room. In a full cache the peer with the most requests loses its newest to one with fewer, or a
 * few peers could shut out all others by asking and never reading.
 */
export function admit(cache: CacheQuota, request: OpenRequest): boolean {
  if (request.peer?.isBusy) return false;
  if (cache.isBusy) {
    const countOf = ({ peer }: OpenRequest): number => peer?.requests.size ?? 0;
    const loser = [...cache.requests].reduce((busiest, each) => (countOf(each) >= countOf(busiest) ? each : busiest));
    if (countOf(loser) <= countOf(request) + 1) return false;
    release(cache, loser);
    loser.drop();
  }
  cache.requests.add(request);
  request.peer?.requests.add(request);
  return true;
}

const quotas = new WeakMap<object, CacheQuota>();

/** It lasts as long as its owner. */
export function quotaOf(owner: object, limits: Limits): CacheQuota {
  const quota = quotas.get(owner) ?? new CacheQuota(limits);
  quotas.set(owner, quota);
  return quota;
}
