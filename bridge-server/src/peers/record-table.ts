/** Records that expire, within a limit of memory. */

import { type Clock, inOwnBuffer, MINUTE } from "@tearless/base";
import type { PeerRecord } from "./state.ts";

/** About what an entry costs beyond its bytes, so that tiny ones cannot pass the limit by their number. */
const ENTRY_COST = 384;

function costOf(key: string, { value }: PeerRecord): number {
  return key.length + value.length + ENTRY_COST;
}

export class RecordTable<Entry extends PeerRecord> {
  readonly #limit: number;
  readonly #clock: Clock;
  /** The longest unwritten comes first. */
  readonly #entries = new Map<string, Entry>();
  #size = 0;
  #sweptAt = 0;

  constructor(limit: number, clock: Clock) {
    this.#limit = limit;
    this.#clock = clock;
  }

  get(key: string): Entry | undefined {
    const entry = this.#entries.get(key);
    return entry && entry.expires > this.#clock() ? entry : undefined;
  }

  entries(): [string, Entry][] {
    this.#sweep();
    return [...this.#entries];
  }

  /** Returns the keys of the records that made room. */
  set(key: string, entry: Entry): string[] {
    if (Math.abs(this.#clock() - this.#sweptAt) > MINUTE) this.#sweep();
    this.#remove(key);
    this.#entries.set(key, { ...entry, value: inOwnBuffer(entry.value) });
    this.#size += costOf(key, entry);
    const evicted: string[] = [];
    for (const oldest of this.#entries.keys()) {
      if (this.#size <= this.#limit) break;
      this.#remove(oldest);
      evicted.push(oldest);
    }
    return evicted;
  }

  #sweep(): void {
    this.#sweptAt = this.#clock();
    for (const [key, { expires }] of this.#entries) if (expires <= this.#sweptAt) this.#remove(key);
  }

  #remove(key: string): void {
    const entry = this.#entries.get(key);
    if (entry) this.#size -= costOf(key, entry);
    this.#entries.delete(key);
  }
}
