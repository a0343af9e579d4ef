/** Joins the data of a stream's cells into the chunks that its reader gets. */

import { type Bytes, concatAll, Inbox } from "@tearless/base";
import { formatV1 } from "../relay-cell/relay-message.ts";

/** A buffer costs memory of its own, so less than this gets none to itself while the reader is behind. */
const SMALL_CHUNK = 1024;
/**
 * Each chunk costs a message between threads, whatever its size. So once a stream has carried this many cells, and as
 * long as the last one was full, a reader that has caught up waits briefly for more.
 */
const BULK_AFTER = 256;
const MAX_GATHERED = 256;
const GATHER_TIME = 20;

export class ReceiveBuffer {
  readonly #inbox = new Inbox();
  /** Views of the link's buffers, until they are copied in one piece. */
  #cells: Bytes[] = [];
  /** What follows the inbox's bytes, and is too small to go there yet. */
  #tail: Bytes | undefined;
  #cellsSeen = 0;
  #isInRun = false;
  #isAwaited = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  push(data: Bytes): void {
    this.#cells.push(data);
    this.#cellsSeen++;
    if (this.#isInRun) return;
    this.#isInRun = true;
    queueMicrotask(() => this.#endRun());
  }

  read(): Promise<Bytes | undefined> {
    if (this.#tail) this.#deliver();
    this.#isAwaited = this.#inbox.length === 0;
    return this.#inbox.read();
  }

  /** What has come is still read first. */
  end(error?: unknown): void {
    this.#deliver();
    this.#inbox.end(error);
  }

  discard(reason?: unknown): void {
    this.#inbox.discard(reason);
    this.#deliver();
  }

  /** The link has passed on all the cells that it had. */
  #endRun(): void {
    this.#isInRun = false;
    const isMoreComing = this.#cellsSeen > BULK_AFTER && (this.#cells.at(-1)?.length ?? 0) >= formatV1.dataLength;
    if (!this.#isAwaited || !isMoreComing || this.#cells.length >= MAX_GATHERED) this.#deliver(SMALL_CHUNK);
    else this.#timer ??= setTimeout(() => this.#deliver(SMALL_CHUNK), GATHER_TIME);
  }

  /** Fewer than `min` bytes wait for more, or for the next read, if the reader has others to take first. */
  #deliver(min = 0): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const chunk = concatAll(this.#tail ? [this.#tail, ...this.#cells] : this.#cells);
    this.#cells = [];
    this.#isAwaited &&= chunk.length === 0;
    this.#tail = chunk.length < min && this.#inbox.length > 0 ? chunk : undefined;
    if (!this.#tail) this.#inbox.push(chunk);
  }
}
