/** Keeps the bridge within what a relay allows one client, and each visitor within a share of that. */

import { type Clock, MINUTE, TokenBucket } from "@tearless/base";
import type { Limits } from "../settings/options.ts";
import { AccountTable } from "./account-table.ts";
import { RETRY_WHEN_FULL, type Refusal } from "./replies.ts";

/** What everybody, or one address, is using of one relay. */
class RelayAccount {
  connections = 0;
  readonly connectionLimit: number;
  readonly dials: TokenBucket;

  constructor({ connectionsPerRelay, requestRatePerRelay, requestBurstPerRelay }: Limits, percent: number) {
    const part = (limit: number): number => Math.max(1, Math.floor((limit * percent) / 100));
    this.connectionLimit = part(connectionsPerRelay);
    this.dials = new TokenBucket(part(requestRatePerRelay), MINUTE, part(requestBurstPerRelay));
  }

  get inUse(): boolean {
    return this.connections > 0;
  }

  hasRecovered(now: number): boolean {
    return this.dials.isFull(now);
  }

  refusal(whose: "relay" | "address-relay", now: number): Refusal | undefined {
    if (this.connections >= this.connectionLimit)
      return { reason: `${whose}-connections`, retryAfter: RETRY_WHEN_FULL };
    const wait = this.dials.wait(1, now);
    return wait > 0 ? { reason: `${whose}-rate`, retryAfter: wait } : undefined;
  }
}

/** `relay` is an IP address, so that no relay gets a second allowance by listening on a second port. */
export class RelayLimiter {
  readonly #now: Clock;
  /** A table of their own, so that no number of visitors can push out what a relay has been sent. */
  readonly #relays: AccountTable<RelayAccount>;
  readonly #shares: AccountTable<RelayAccount>;

  constructor(limits: Limits, now: Clock = () => performance.now()) {
    this.#now = now;
    this.#relays = new AccountTable(() => new RelayAccount(limits, 100));
    this.#shares = new AccountTable(() => new RelayAccount(limits, limits.relayShare));
  }

  get accounts(): number {
    return this.#relays.size + this.#shares.size;
  }

  /** Why this address may not have the relay dialled now, if it may not. Asking costs it nothing. */
  refusal(key: string, relay: string): Refusal | undefined {
    const now = this.#now();
    return (
      this.#shares.get(`${key} ${relay}`).refusal("address-relay", now) ?? this.#relays.get(relay).refusal("relay", now)
    );
  }

  /** Counts a dial for which there is no `refusal`. Returns the function to call, once, when its socket has closed. */
  open(key: string, relay: string): () => void {
    const releases = [this.#take(this.#shares, `${key} ${relay}`), this.#take(this.#relays, relay)];
    return () => {
      for (const release of releases) release();
    };
  }

  sweep(): void {
    this.#relays.sweep(this.#now());
    this.#shares.sweep(this.#now());
  }

  #take(table: AccountTable<RelayAccount>, name: string): () => void {
    const account = table.get(name);
    const count = (change: number): void => {
      account.connections += change;
      table.update(name, account);
    };
    account.dials.spend(1, this.#now());
    count(1);
    return () => count(-1);
  }
}
