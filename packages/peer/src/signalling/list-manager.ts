/** Keeps a verified peer list. It always fetches the whole, so the bridge does not learn which peers are wanted. */

import { abortable, type Bytes, MINUTE, onAbort, SECOND, sleep, TokenBucket } from "@tearless/base";
import { equal } from "@tearless/crypto";
import type { PeerList } from "../membership.ts";
import type { PeerBridge } from "../platform.ts";
import { inTime, tryInTurn } from "./connection.ts";
import { LIST_PATH, MAX_LIST_SIZE, verifyList } from "./list.ts";

/** For this long, a list is used without asking again. */
const RECENT = 30 * SECOND;
const REFRESH_INTERVAL = MINUTE;
const DOWNLOAD_TIME = MINUTE;
/** Others can make a relay ask, so asking is paid for in bytes: a short list four times a second, a long one seldom. */
const BYTE_RATE = 64 * 1024;
const BYTE_BURST = 1024 * 1024;
const MIN_COST = 16 * 1024;

export interface SignallingOptions {
  readonly bridges: readonly PeerBridge[];
  readonly pinned: Bytes | undefined;
  readonly signal: AbortSignal;
  clock(): number;
}

export class PeerListManager {
  readonly listeners = new Set<() => void>();
  readonly #parts: SignallingOptions;
  readonly #budget = new TokenBucket(BYTE_RATE, SECOND, BYTE_BURST);
  #held: { list: PeerList; key: Bytes } | undefined;
  #askedAt = 0;
  #running: Promise<PeerList> | undefined;
  #next: Promise<PeerList> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(parts: SignallingOptions) {
    this.#parts = parts;
    onAbort(parts.signal, () => clearTimeout(this.#timer));
  }

  get current(): PeerList | undefined {
    return this.#held?.list;
  }

  async list(signal: AbortSignal, { fresh = false } = {}): Promise<PeerList> {
    this.#parts.signal.throwIfAborted();
    signal.throwIfAborted();
    if (fresh) return abortable(this.#refresh(), signal);
    const held = this.#valid();
    if (held && Math.abs(this.#parts.clock() - this.#askedAt) < RECENT) return held;
    const fetched = (this.#running ?? this.#refresh()).catch(
      (error: unknown) => this.#valid() ?? Promise.reject(error),
    );
    return abortable(fetched, signal);
  }

  #valid(): PeerList | undefined {
    const list = this.current;
    return list && this.#parts.clock() <= list.validUntil ? list : undefined;
  }

  /** A fetch that begins after this call, since one that is under way may be too early. All who wait share it. */
  #refresh(): Promise<PeerList> {
    this.#next ??= (async () => {
      await this.#running?.catch(() => {});
      const wait = this.#budget.wait(MIN_COST, performance.now());
      if (wait > 0) await sleep(wait, this.#parts.signal);
      this.#next = undefined;
      this.#running = this.#fetch().finally(() => {
        this.#running = undefined;
      });
      return this.#running;
    })();
    return this.#next;
  }

  async #fetch(): Promise<PeerList> {
    const { bridges, signal, clock } = this.#parts;
    this.#budget.spend(MIN_COST, performance.now());
    clearTimeout(this.#timer);
    try {
      return await tryInTurn(bridges, signal, async (bridge) =>
        this.#accept(await inTime(signal, (own) => bridge.get(LIST_PATH, MAX_LIST_SIZE, own), DOWNLOAD_TIME)),
      );
    } finally {
      this.#askedAt = clock();
      if (!signal.aborted) this.#timer = setTimeout(() => this.#refresh().catch(() => {}), REFRESH_INTERVAL);
    }
  }

  async #accept(bytes: Bytes): Promise<PeerList> {
    const { pinned, clock, signal } = this.#parts;
    this.#budget.spend(Math.max(0, bytes.length - MIN_COST), performance.now());
    const offered = await verifyList(bytes, pinned, clock());
    signal.throwIfAborted();
    const held = this.#held;
    // Bridges that share a key sign at different times, so an older list is no fault. It is just not taken.
    if (held && equal(held.key, offered.key) && offered.list.validAfter <= held.list.validAfter) return held.list;
    this.#held = offered;
    for (const listener of [...this.listeners]) listener();
    return offered.list;
  }
}
