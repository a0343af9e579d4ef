/** What a TCP socket and a WebSocket share as byte streams: pausing for a slow reader, and a bounded close. */

import { Condition, closedError, Inbox } from "@tearless/base";

export const UNREAD_LIMIT = 256 * 1024;
/** Each chunk costs far more memory than one byte, and a peer can make every record, segment or message that small. */
const MAX_UNREAD_CHUNKS = 512;

interface Pausable {
  pause(): unknown;
  resume(): unknown;
  once(event: "close", listener: () => void): unknown;
}

interface Settings {
  readonly unreadLimit: number;
  /** How long a closed socket may take to send what is queued, in milliseconds. */
  readonly linger: number;
  end(): void;
  destroy(): void;
}

export class SocketEnd {
  /** Opens when a waiting writer should look again. */
  readonly room = new Condition();
  readonly inbox: Inbox;
  failure: unknown;
  readonly #socket: Pausable;
  readonly #settings: Settings;
  #chunksSinceRead = 0;

  constructor(socket: Pausable, settings: Settings) {
    this.#socket = socket;
    this.#settings = settings;
    this.inbox = new Inbox(() => {
      this.#chunksSinceRead = 0;
      if (this.inbox.length < settings.unreadLimit) socket.resume();
    });
  }

  receive(chunk: Buffer<ArrayBuffer>): void {
    if (this.failure || chunk.length === 0) return;
    // A plain view, because a Buffer's `slice` does not copy.
    this.inbox.push(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length));
    const isFull = ++this.#chunksSinceRead >= MAX_UNREAD_CHUNKS || this.inbox.length >= this.#settings.unreadLimit;
    if (isFull) this.#socket.pause();
  }

  close(reason: unknown): void {
    const { linger, end, destroy } = this.#settings;
    this.inbox.discard(reason);
    if (this.failure) return;
    this.failure = reason ?? closedError();
    this.room.notifyAll();
    if (reason !== undefined) return void destroy();
    const timer = setTimeout(destroy, linger).unref();
    this.#socket.once("close", () => clearTimeout(timer));
    // Unread input would hide the answer to a WebSocket's close, and turn TCP's into a reset that can lose our last bytes.
    this.#socket.resume();
    end();
  }
}
