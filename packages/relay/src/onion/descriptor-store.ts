/** The onion-service descriptors that an HSDir holds, within a limit of memory. */

import { type Bytes, type Clock, inOwnBuffer, MINUTE } from "@tearless/base";
import type { OnionStats } from "../common/stats.ts";
import { countEvent } from "./role.ts";

/** About what an entry costs beyond its text, so that tiny ones cannot pass the limit by their number. */
export const ENTRY_COST = 512;
/** The part of the memory that fetched descriptors may keep from new ones. */
const PROTECTED_PART = 3 / 4;
const SWEEP_INTERVAL = MINUTE;

export interface StoredDescriptor {
  readonly bytes: Bytes;
  readonly revision: bigint;
  readonly expires: number;
}

/** Descriptors by blinded key, the least recently added first. */
class Segment {
  readonly entries = new Map<string, StoredDescriptor>();
  size = 0;

  add(key: string, entry: StoredDescriptor): void {
    this.entries.set(key, entry);
    this.size += entry.bytes.length + ENTRY_COST;
  }

  remove(key: string): boolean {
    const entry = this.entries.get(key);
    if (entry) this.size -= entry.bytes.length + ENTRY_COST;
    return this.entries.delete(key);
  }
}

/**
 * Anyone can make keys and upload without end. So a descriptor is on probation until it is fetched, and only those on
 * probation are evicted: uploads alone cannot push out a service that has visitors.
 */
export class DescriptorStore {
  readonly #limit: number;
  readonly #clock: Clock;
  readonly #stats: OnionStats;
  readonly #probation = new Segment();
  readonly #protected = new Segment();
  #sweptAt = 0;

  constructor(limit: number, clock: Clock, stats: OnionStats) {
    this.#limit = limit;
    this.#clock = clock;
    this.#stats = stats;
  }

  get(key: string): Bytes | undefined {
    const entry = this.#find(key);
    if (entry) this.#place(key, entry, this.#protected);
    return entry?.bytes;
  }

  /** False if it holds that revision or a later one (rend-spec-v3, section 2.4), or could never hold this. */
  put(key: string, descriptor: StoredDescriptor): boolean {
    const old = this.#find(key);
    if ((old && old.revision >= descriptor.revision) || descriptor.bytes.length + ENTRY_COST > this.#limit)
      return false;
    const entry = { ...descriptor, bytes: inOwnBuffer(descriptor.bytes) };
    this.#place(key, entry, this.#protected.entries.has(key) ? this.#protected : this.#probation);
    return true;
  }

  /** Drops what has expired, unless it has just done so. */
  sweep(): void {
    const now = this.#clock();
    if (Math.abs(now - this.#sweptAt) < SWEEP_INTERVAL) return;
    this.#sweptAt = now;
    for (const { entries } of [this.#probation, this.#protected]) {
      for (const [key, { expires }] of entries) if (expires <= now) this.#remove(key);
    }
  }

  #find(key: string): StoredDescriptor | undefined {
    this.sweep();
    const entry = this.#protected.entries.get(key) ?? this.#probation.entries.get(key);
    if (!entry || entry.expires > this.#clock()) return entry;
    this.#remove(key);
    return undefined;
  }

  /** Room is made first, so that the entry that is placed is never the one to go. */
  #place(key: string, entry: StoredDescriptor, segment: Segment): void {
    this.#remove(key);
    const cost = entry.bytes.length + ENTRY_COST;
    const protectedRoom = Math.min(
      this.#limit * PROTECTED_PART - (segment === this.#protected ? cost : 0),
      this.#limit - cost,
    );
    for (const [oldest, demoted] of this.#protected.entries) {
      if (this.#protected.size <= protectedRoom) break;
      this.#protected.remove(oldest);
      this.#probation.add(oldest, demoted);
    }
    for (const oldest of this.#probation.entries.keys()) {
      if (this.#probation.size + this.#protected.size + cost <= this.#limit) break;
      this.#remove(oldest);
      countEvent(this.#stats, "descriptorEvicted");
    }
    segment.add(key, entry);
    this.#count();
  }

  #remove(key: string): void {
    if (this.#probation.remove(key) || this.#protected.remove(key)) this.#count();
  }

  #count(): void {
    this.#stats.descriptors = this.#probation.entries.size + this.#protected.entries.size;
    this.#stats.descriptorBytes = this.#probation.size + this.#protected.size;
  }
}
