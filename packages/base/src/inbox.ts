/** The reading half of a byte stream whose source pushes. */

import { ByteQueue, type Bytes } from "./bytes.ts";
import { TorError } from "./errors.ts";
import { Condition } from "./waits.ts";

/** A read joins small chunks up to this size, so that the layers above handle few, large ones. */
const MAX_READ_SIZE = 256 * 1024;

export function closedError(): TorError {
  return new TorError("connection-closed", "The connection is closed.");
}

/** The owner keeps it bounded: it watches `length`, and `onRead` tells it when that has dropped. */
export class Inbox {
  readonly #queue = new ByteQueue();
  readonly #arrival = new Condition();
  readonly #onRead: (() => void) | undefined;
  #end: "clean" | { error: unknown } | undefined;

  constructor(onRead?: () => void) {
    this.#onRead = onRead;
  }

  get length(): number {
    return this.#queue.length;
  }

  push(chunk: Bytes): void {
    if (this.#end) return;
    this.#queue.push(chunk);
    this.#arrival.notifyAll();
  }

  /** The source has ended, cleanly or with an error. What it sent before that is still read first. */
  end(error?: unknown): void {
    this.#end ??= error === undefined ? "clean" : { error };
    this.#arrival.notifyAll();
  }

  /** The reader's side has closed: drops what is unread. */
  discard(reason: unknown = closedError()): void {
    this.#queue.clear();
    if (typeof this.#end !== "object") this.#end = { error: reason };
    this.#arrival.notifyAll();
  }

  /** Without `join`, chunks come out as they went in, and none is copied. */
  async read({ join = true, limit = MAX_READ_SIZE } = {}): Promise<Bytes | undefined> {
    while (this.#queue.length === 0) {
      if (this.#end === "clean") return undefined;
      if (this.#end) throw this.#end.error;
      await this.#arrival.wait();
    }
    const chunk = this.#queue.take(join ? limit : this.#queue.firstLength);
    this.#onRead?.();
    return chunk;
  }
}
