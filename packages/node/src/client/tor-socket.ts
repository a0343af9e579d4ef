/** A Tor stream as a `Duplex`, with the methods of `net.Socket` that HTTP clients call. */

import { Duplex } from "node:stream";
import { type ByteStream, INT32_MAX, onAbort, SECOND } from "@tearless/base";

/** How long a failed write waits for the reader to take what the other side sent before it closed. */
const READER_TIMEOUT_MS = 5 * SECOND;

type Callback = (error?: Error | null) => void;

export class TorSocket extends Duplex {
  connecting = true;
  timeout: number | undefined;
  readonly #opening = new AbortController();
  readonly #opened: Promise<ByteStream>;
  #stream: ByteStream | undefined;
  #idleTimer: NodeJS.Timeout | undefined;

  /** It can be written to at once, and emits `connect` when `open` has resolved. `signal` destroys it at any time. */
  constructor(open: (signal: AbortSignal) => Promise<{ stream: ByteStream }>, signal?: AbortSignal) {
    super({ allowHalfOpen: false, highWaterMark: 64 * 1024 });
    this.once(
      "close",
      onAbort(signal, (reason) => this.destroy(reason as Error)),
    );
    this.#opened = open(this.#opening.signal).then(({ stream }) => {
      this.#stream = stream;
      if (this.destroyed) stream.close();
      return stream;
    });
    this.#opened.then(
      () => process.nextTick(() => this.#announce()),
      (error: Error) => this.destroy(error),
    );
  }

  #announce(): void {
    if (this.destroyed) return;
    this.connecting = false;
    this.#idleTimer?.refresh();
    this.emit("connect");
    // As a socket does, so that a close is noticed although nobody reads.
    this.read(0);
  }

  /** Hands the outcome on outside any promise, so that what a listener throws is an uncaught exception as usual. */
  #whenOpen<T>(work: (stream: ByteStream) => Promise<T>, onValue: (value: T) => void, onError: Callback): void {
    this.#opened.then(work).then(
      (value) => {
        this.#idleTimer?.refresh();
        process.nextTick(onValue, value);
      },
      (error) => process.nextTick(onError, error),
    );
  }

  override _read(): void {
    const take = (chunk: Uint8Array | undefined): void => {
      if (this.destroyed) return;
      this.push(chunk ?? null);
      if (!chunk) this.read(0);
    };
    this.#whenOpen(
      (stream) => stream.read(),
      take,
      (error) => this.destroy(error as Error),
    );
  }

  override _writev(chunks: { chunk: Buffer }[], done: Callback): void {
    // A copy, since the caller may reuse its buffer once the write is done.
    const bytes = new Uint8Array(chunks.reduce((sum, { chunk }) => sum + chunk.length, 0));
    let offset = 0;
    for (const { chunk } of chunks) {
      bytes.set(chunk, offset);
      offset += chunk.length;
    }
    this.#whenOpen(
      (stream) => stream.write(bytes),
      () => done(),
      (error) => this.#failWrite(error, done),
    );
  }

  /** Failing at once would destroy an answer that is still unread, such as a server's refusal of an upload. */
  #failWrite(error: Error | null | undefined, done: Callback): void {
    if (this.destroyed || this.readableEnded || this.readableFlowing === null) {
      done(error);
      return;
    }
    const fail = (): void => {
      clearTimeout(timer);
      this.off("end", fail).off("close", fail);
      done(error);
    };
    const timer = setTimeout(fail, READER_TIMEOUT_MS);
    this.once("end", fail).once("close", fail);
  }

  override _destroy(error: Error | null, done: Callback): void {
    clearTimeout(this.#idleTimer);
    this.#idleTimer = undefined;
    this.connecting = false;
    this.#opening.abort();
    this.#stream?.close(error ?? undefined);
    done(error);
  }

  destroySoon(): void {
    if (this.writableFinished) this.destroy();
    else this.end().once("finish", () => this.destroy());
  }

  setTimeout(milliseconds: number, listener?: () => void): this {
    clearTimeout(this.#idleTimer);
    this.timeout = milliseconds;
    const isOn = milliseconds > 0 && !this.destroyed;
    const delay = Math.min(milliseconds, INT32_MAX);
    this.#idleTimer = isOn ? setTimeout(() => this.emit("timeout"), delay).unref() : undefined;
    if (listener) this[isOn ? "once" : "off"]("timeout", listener);
    return this;
  }

  // These concern a descriptor. A stream has none, and it is the client that keeps the process alive.
  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }
}
