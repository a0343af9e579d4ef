/** Cells that wait for a link, as the bytes that will be written. */

import { ByteQueue, type Bytes } from "@tearless/base";
import { CELL_BODY_LENGTH } from "@tearless/protocol";

export const CELL_LENGTH = 5 + CELL_BODY_LENGTH;
/** A buffer for each cell would cost more than its encryption. They grow with the queue, up to this many cells. */
const MAX_BUFFER_CELLS = 32;

export class CellQueue {
  readonly #filled = new ByteQueue();
  #buffer: Bytes | undefined;
  #used = 0;
  #length = 0;

  /** In cells. */
  get length(): number {
    return this.#length;
  }

  /** Copies the body, and pads it with zeros. */
  push(circuitId: number, command: number, body: Bytes): void {
    if (this.#used === this.#buffer?.length) this.#seal();
    this.#buffer ??= new Uint8Array(CELL_LENGTH * Math.min(3 * this.#length + 1, MAX_BUFFER_CELLS));
    const [buffer, at] = [this.#buffer, this.#used];
    buffer[at] = circuitId >>> 24;
    buffer[at + 1] = circuitId >>> 16;
    buffer[at + 2] = circuitId >>> 8;
    buffer[at + 3] = circuitId;
    buffer[at + 4] = command;
    buffer.set(body, at + 5);
    this.#used += CELL_LENGTH;
    this.#length++;
  }

  /** The oldest cells: at least one, and at most `count`. They are never copied. */
  take(count: number): Bytes {
    if (this.#filled.length === 0) this.#seal();
    const cells = this.#filled.take(Math.min(count * CELL_LENGTH, this.#filled.firstLength));
    this.#length -= cells.length / CELL_LENGTH;
    return cells;
  }

  clear(): void {
    this.#seal();
    this.#filled.clear();
    this.#length = 0;
  }

  #seal(): void {
    if (this.#buffer) this.#filled.push(this.#buffer.subarray(0, this.#used));
    this.#buffer = undefined;
    this.#used = 0;
  }
}
