/** Bounds the bytes that all tunnels hold together, by dropping those that hold the most. */

/** How far below the budget a round of dropping goes, so that the next read does not start another. */
const LOW_WATER = 0.9;

/** The part of the budget that all tunnels' last reads may take together, and the least that is read at once. */
const READ_SHARE = 1 / 3;
const MIN_READ_SIZE = 4096;

/** One tunnel's part of the budget. Once it is dropped or released, it counts for nothing. */
export interface Lease {
  /** States all that the tunnel holds now. This may drop any tunnel, this one included. */
  hold(bytes: number): void;
  release(): void;
}

interface Holder {
  readonly key: string;
  bytes: number;
  drop(): void;
}

export class MemoryBudget {
  readonly #limit: number;
  readonly #holders = new Set<Holder>();
  #total = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get total(): number {
    return this.#total;
  }

  /**
   * The most that a tunnel should read from its relay at once. One whose visitor stops reading keeps its last read, and
   * all of them may do that without being dropped.
   */
  get readSize(): number {
    return Math.max(MIN_READ_SIZE, Math.floor((this.#limit * READ_SHARE) / Math.max(1, this.#holders.size)));
  }

  /** `key` is the visitor's address. `drop` must free all that the tunnel holds. */
  lease(key: string, drop: () => void): Lease {
    const holder = { key, bytes: 0, drop };
    this.#holders.add(holder);
    return {
      hold: (bytes) => {
        if (!this.#holders.has(holder)) return;
        this.#total += bytes - holder.bytes;
        holder.bytes = bytes;
        if (this.#total > this.#limit) this.#shed();
      },
      release: () => this.#release(holder),
    };
  }

  #release(holder: Holder): void {
    if (this.#holders.delete(holder)) this.#total -= holder.bytes;
  }

  /**
   * The next to go is always the largest tunnel of the address that holds the most. By size alone, many half-sent
   * messages from one address would get another's one whole message dropped.
   */
  #shed(): void {
    const sums = new Map<string, number>();
    const ranked = [...this.#holders]
      .sort((a, b) => a.bytes - b.bytes)
      .map((holder) => {
        // What its address still holds when its turn comes.
        const rank = (sums.get(holder.key) ?? 0) + holder.bytes;
        sums.set(holder.key, rank);
        return { holder, rank };
      })
      .sort((a, b) => b.rank - a.rank);
    for (const { holder } of ranked) {
      if (this.#total <= this.#limit * LOW_WATER) return;
      this.#release(holder);
      holder.drop();
    }
  }
}
