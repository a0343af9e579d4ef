/** The server's view of a connection. It reads a little ahead, so that it notices when the client goes. */

import {
  abortable,
  type ByteStream,
  type Bytes,
  Condition,
  closedError,
  Inbox,
  MINUTE,
  SECOND,
  TorError,
  withDeadline,
} from "@tearless/base";

const READ_AHEAD = 64 * 1024;
/** Writes are cut to this size, so that a slow client's progress shows. */
const MAX_WRITE_SIZE = 64 * 1024;
export const WRITE_TIME = 2 * MINUTE;
export const LINGER = 5 * SECOND;

export class ClientConnection {
  readonly #stream: ByteStream;
  readonly #room = new Condition();
  readonly #inbox = new Inbox(() => this.#room.notifyAll());
  readonly #closing = new AbortController();
  #discarding = false;

  constructor(stream: ByteStream) {
    this.#stream = stream;
    // A byte stream has no half-close: a client that has stopped sending has gone.
    this.#receive().then(
      () => this.close(),
      (error: unknown) => this.close(error),
    );
  }

  /** Aborts when either side has closed. */
  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  read(): Promise<Bytes | undefined> {
    return this.#inbox.read();
  }

  /** If it fails, the connection is closed. */
  async write(bytes: Bytes): Promise<void> {
    const error = (): Error => new TorError("timeout", "The client stopped reading the response.");
    try {
      for (let at = 0; at < bytes.length; at += MAX_WRITE_SIZE) {
        await this.within(WRITE_TIME, error, () => this.#stream.write(bytes.subarray(at, at + MAX_WRITE_SIZE)));
      }
    } catch (failure) {
      this.close(failure);
      throw failure;
    }
  }

  /** Waits for `work`, but no longer than the time given or the connection's life. */
  within<T>(milliseconds: number, error: () => Error, work: () => Promise<T>): Promise<T> {
    return withDeadline({ milliseconds, error, signal: this.signal }, (signal) => abortable(work(), signal));
  }

  /** Lets a client that is still sending read its answer before the close. RFC 9112, section 9.6. */
  async linger(): Promise<void> {
    this.#discarding = true;
    this.#room.notifyAll();
    await this.within(LINGER, closedError, () => new Promise(() => {})).catch(() => {});
  }

  close(reason?: unknown): void {
    if (this.signal.aborted) return;
    this.#closing.abort(reason ?? closedError());
    this.#inbox.discard(this.signal.reason);
    this.#room.notifyAll();
    this.#stream.close(reason);
  }

  async #receive(): Promise<void> {
    for (let chunk = await this.#stream.read(); chunk; chunk = await this.#stream.read()) {
      if (!this.#discarding) this.#inbox.push(chunk);
      while (this.#inbox.length > READ_AHEAD && !this.#discarding) await this.#room.wait();
    }
  }
}
