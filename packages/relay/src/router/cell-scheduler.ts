/** Writes a link's cells: a few from each circuit in turn, as fast as the peer and the bandwidth limit allow. */

import { type ByteStream, type Bytes, concatAll, MINUTE, TorError } from "@tearless/base";
import type { BandwidthLimiter } from "./bandwidth.ts";
import { CELL_LENGTH, type CellQueue } from "./cell-queue.ts";

/** Cells that one circuit sends in its turn. */
const QUANTUM = 32;
/** What has been written can no longer be overtaken, so a write is kept small. */
const MAX_CELLS_PER_WRITE = 128;
/** As in C tor, a link that takes nothing for this long is given up. */
const STALL_TIME = 5 * MINUTE;

export interface Sender {
  readonly queue: CellQueue;
  /** Some of its cells have left the queue. */
  onTaken(): void;
}

export interface CellSchedulerOptions {
  readonly stream: ByteStream;
  readonly bandwidth: BandwidthLimiter;
  onWrite(length: number): void;
  onFailure(error: unknown): void;
}

export class CellScheduler {
  readonly #options: CellSchedulerOptions;
  /** In the order of their turns. */
  readonly #waiting = new Set<Sender>();
  #isRunning = false;
  #writingSince: number | undefined;

  constructor(options: CellSchedulerOptions) {
    this.#options = options;
  }

  get isRunning(): boolean {
    return this.#isRunning;
  }

  /** The sender has cells. */
  wake(sender: Sender): void {
    this.#waiting.add(sender);
    if (this.#isRunning) return;
    this.#isRunning = true;
    // After the current run of code, so that all the cells that it sends share one write.
    queueMicrotask(() => this.#run().catch(this.#options.onFailure));
  }

  remove(sender: Sender): void {
    this.#waiting.delete(sender);
  }

  checkProgress(): void {
    if (this.#writingSince === undefined || performance.now() - this.#writingSince < STALL_TIME) return;
    this.#options.onFailure(new TorError("timeout", "The peer has stopped reading from the link."));
  }

  async #run(): Promise<void> {
    const { stream, bandwidth, onWrite } = this.#options;
    const maxCells = Math.max(1, Math.min(MAX_CELLS_PER_WRITE, Math.floor(bandwidth.portion / CELL_LENGTH)));
    while (this.#waiting.size > 0) {
      const chunk = this.#gather(maxCells);
      if (chunk.length === 0) continue;
      onWrite(chunk.length);
      const pause = bandwidth.spend(chunk.length);
      if (pause) await pause;
      this.#writingSince = performance.now();
      await stream.write(chunk);
      this.#writingSince = undefined;
    }
    this.#isRunning = false;
  }

  #gather(maxCells: number): Bytes {
    const parts: Bytes[] = [];
    let room = maxCells;
    // A set's iterator also visits what is added on the way.
    for (const sender of this.#waiting) {
      if (room === 0) break;
      this.#waiting.delete(sender);
      if (sender.queue.length === 0) continue;
      const cells = sender.queue.take(Math.min(room, QUANTUM));
      parts.push(cells);
      room -= cells.length / CELL_LENGTH;
      if (sender.queue.length > 0) this.#waiting.add(sender);
      sender.onTaken();
    }
    return parts.length === 1 ? (parts[0] as Bytes) : concatAll(parts);
  }
}
