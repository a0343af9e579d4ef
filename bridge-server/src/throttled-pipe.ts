/** One direction of a connection: it passes bytes on no faster than the sink and the byte rate allow. */

import { ByteQueue, type Bytes, INT32_MAX } from "@tearless/base";

/** The most that is written at once, and so about the most that a reader who has stalled costs. */
export const CHUNK = 64 * 1024;
/** A timer that is set for longer fires at once. */
const MAX_TIMER_MS = INT32_MAX;

export interface PipeEnds {
  source?: { pause(): unknown; resume(): unknown };
  /** Each books bytes against one rate, and returns the milliseconds to wait. A chunk passes them in turn. */
  meters: readonly ((bytes: number) => number)[];
  /** Returns whether the sink took the whole chunk at once. If not, the pipe waits for `written`. */
  write(chunk: Bytes, written: () => void): boolean;
  /** Called when `held` has changed. It may stop the pipe. */
  onHeld?(): void;
}

export class ThrottledPipe {
  readonly #ends: PipeEnds;
  readonly #queue = new ByteQueue();
  #throttle: NodeJS.Timeout | undefined;
  /** Bytes pushed since the sink last took everything. */
  #pushed = 0;
  #held = 0;
  #blocked = false;
  #paused = false;
  #scheduled = false;
  #stopped = false;
  #onFlushed: (() => void) | undefined;

  constructor(ends: PipeEnds) {
    this.#ends = ends;
  }

  /** Whether the source is being held back. */
  get paused(): boolean {
    return this.#paused;
  }

  /** The bytes that waiting keeps in memory. What has left counts too, since the rest is a view of the same buffer. */
  get held(): number {
    return this.#held;
  }

  push(chunk: Bytes): void {
    if (this.#stopped) return;
    this.#queue.push(chunk);
    this.#pushed += chunk.length;
    if (this.#scheduled) return;
    // The small messages of one read leave in one write. A microtask still runs before the next read.
    this.#scheduled = true;
    queueMicrotask(() => {
      this.#scheduled = false;
      this.#pump();
    });
  }

  /** The source has ended. `onFlushed` is called once the sink has taken everything, unless the pipe is stopped. */
  end(onFlushed: () => void): void {
    this.#onFlushed = onFlushed;
    this.#pump();
  }

  /** Drops what is queued and all that follows. The source runs on, so that its end is seen. */
  stop(): void {
    this.#stopped = true;
    this.#queue.clear();
    clearTimeout(this.#throttle);
    this.#release();
  }

  #pump(): void {
    if (this.#stopped) return;
    while (!this.#blocked && this.#queue.length > 0) this.#meter(this.#queue.take(CHUNK), 0);
    if (this.#blocked) {
      // Even if it is paused already: a socket that was resumed in the same tick starts reading again.
      this.#paused = true;
      this.#ends.source?.pause();
      this.#hold(this.#pushed);
    } else if (this.#onFlushed) {
      this.stop();
      this.#onFlushed();
    } else {
      this.#release();
    }
  }

  #meter(chunk: Bytes, index: number): void {
    const wait = this.#ends.meters[index]?.(chunk.length);
    if (wait === undefined) {
      this.#write(chunk);
    } else if (wait < 1) {
      this.#meter(chunk, index + 1);
    } else {
      const proceed = (): void => {
        this.#throttle = undefined;
        this.#meter(chunk, index + 1);
        this.#pump();
      };
      this.#blocked = true;
      this.#throttle = setTimeout(proceed, Math.min(wait, MAX_TIMER_MS));
    }
  }

  #write(chunk: Bytes): void {
    const taken = this.#ends.write(chunk, () => {
      if (taken) return;
      this.#blocked = false;
      this.#pump();
    });
    this.#blocked = !taken;
  }

  #release(): void {
    if (this.#paused) this.#ends.source?.resume();
    this.#paused = false;
    this.#pushed = 0;
    this.#hold(0);
  }

  #hold(bytes: number): void {
    if (bytes === this.#held) return;
    this.#held = bytes;
    this.#ends.onHeld?.();
  }
}
