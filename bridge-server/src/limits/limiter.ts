/** Counts sockets, connections, requests and bytes, for each address and overall. */

import { type Clock, MINUTE, SECOND, TokenBucket } from "@tearless/base";
import type { Limits } from "../settings/options.ts";
import { AccountTable } from "./account-table.ts";
import { RETRY_WHEN_FULL, type Refusal } from "./replies.ts";

/** Sockets have looser limits than connections, because it takes a socket to be told of a refusal. */
function withHeadroom(limit: number): number {
  return 2 * limit + 64;
}

/** What one address, or everybody, is using. */
class Account {
  sockets = 0;
  connections = 0;
  readonly connectionLimit: number;
  readonly accepts: TokenBucket;
  readonly requests: TokenBucket;
  readonly bytes: TokenBucket;

  constructor(connections: number, requestRate: number, byteRate: number) {
    this.connectionLimit = connections;
    this.accepts = new TokenBucket(withHeadroom(requestRate), MINUTE);
    this.requests = new TokenBucket(requestRate, MINUTE);
    this.bytes = new TokenBucket(byteRate, SECOND);
  }

  get inUse(): boolean {
    return this.sockets + this.connections > 0;
  }

  hasRecovered(now: number): boolean {
    return this.accepts.isFull(now) && this.requests.isFull(now) && this.bytes.isFull(now);
  }

  hasRoomForSocket(now: number): boolean {
    return this.sockets < withHeadroom(this.connectionLimit) && this.accepts.wait(1, now) === 0;
  }
}

/** One connection's place within the limits. */
export interface Slot {
  /**
   * Each books bytes and returns the milliseconds to wait. The address's own comes first, so that bytes which it
   * holds back do not use up everybody's rate.
   */
  readonly meters: readonly ((bytes: number) => number)[];
  /** To be called once. */
  release(): void;
}

export class Limiter {
  readonly #now: Clock;
  readonly #overall: Account;
  readonly #addresses: AccountTable<Account>;

  constructor(limits: Limits, now: Clock = () => performance.now()) {
    const { connectionsPerAddress, requestRatePerAddress, byteRatePerAddress } = limits;
    this.#now = now;
    this.#overall = new Account(limits.connections, limits.requestRate, limits.byteRate);
    this.#addresses = new AccountTable(
      () => new Account(connectionsPerAddress, requestRatePerAddress, byteRatePerAddress),
    );
  }

  get addresses(): number {
    return this.#addresses.size;
  }

  /**
   * Counts a new socket and returns the function to call when it closes, or `undefined` if there is no room.
   * A trusted proxy has no key: its sockets are many visitors'.
   */
  acceptSocket(key: string | undefined): (() => void) | undefined {
    const now = this.#now();
    const own = key === undefined ? undefined : this.#addresses.get(key);
    const accounts = own ? [own, this.#overall] : [this.#overall];
    if (!accounts.every((account) => account.hasRoomForSocket(now))) return undefined;
    const count = (change: number): void => {
      for (const account of accounts) account.sockets += change;
      if (own && key !== undefined) this.#addresses.update(key, own);
    };
    for (const account of accounts) account.accepts.spend(1, now);
    count(1);
    return () => count(-1);
  }

  /** Why this address may not open a connection now, if it may not. Asking costs it nothing. */
  refusal(key: string): Refusal | undefined {
    const now = this.#now();
    const own = this.#addresses.get(key);
    const all = this.#overall;
    if (own.connections >= own.connectionLimit) return { reason: "address-connections", retryAfter: RETRY_WHEN_FULL };
    const ownWait = own.requests.wait(1, now);
    if (ownWait > 0) return { reason: "address-rate", retryAfter: ownWait };
    if (all.connections >= all.connectionLimit) return { reason: "connections", retryAfter: RETRY_WHEN_FULL };
    const wait = all.requests.wait(1, now);
    return wait > 0 ? { reason: "rate", retryAfter: wait } : undefined;
  }

  /** Counts a request and its connection. The caller has just seen that there is no `refusal`. */
  open(key: string): Slot {
    const own = this.#addresses.get(key);
    const all = this.#overall;
    const count = (change: number): void => {
      own.connections += change;
      all.connections += change;
      this.#addresses.update(key, own);
    };
    own.requests.spend(1, this.#now());
    all.requests.spend(1, this.#now());
    count(1);
    return {
      meters: [own.bytes, all.bytes].map((bucket) => (bytes) => {
        const now = this.#now();
        const wait = bucket.wait(bytes, now);
        bucket.spend(bytes, now);
        return wait;
      }),
      release: () => count(-1),
    };
  }

  /** Forgets the addresses that no limit needs any more. */
  sweep(): void {
    this.#addresses.sweep(this.#now());
  }
}
