/** A bounded table of accounts, which keeps those in use and remembers the idle ones while their rates recover. */

/** How many accounts with nothing open are remembered. */
export const MAX_IDLE_ACCOUNTS = 32_768;

export interface Entry {
  readonly inUse: boolean;
  /** Whether a new account would do as well. */
  hasRecovered(now: number): boolean;
}

export class AccountTable<Account extends Entry> {
  readonly #create: () => Account;
  /** These have something open, so the overall limits bound this table. */
  readonly #active = new Map<string, Account>();
  /** The longest unused comes first. */
  readonly #idle = new Map<string, Account>();

  constructor(create: () => Account) {
    this.#create = create;
  }

  get size(): number {
    return this.#active.size + this.#idle.size;
  }

  /** A new account is not kept until it is passed to `update`. */
  get(key: string): Account {
    return this.#active.get(key) ?? this.#idle.get(key) ?? this.#create();
  }

  /** To be called after each change of what the account has open. */
  update(key: string, account: Account): void {
    if (account.inUse) {
      this.#idle.delete(key);
      this.#active.set(key, account);
      return;
    }
    this.#active.delete(key);
    this.#idle.set(key, account);
    if (this.#idle.size <= MAX_IDLE_ACCOUNTS) return;
    const [oldest = key] = this.#idle.keys();
    this.#idle.delete(oldest);
  }

  /** Forgets the accounts that no limit needs any more. */
  sweep(now: number): void {
    for (const [key, account] of this.#idle) {
      if (account.hasRecovered(now)) this.#idle.delete(key);
    }
  }
}
