/** The one shape of every connection: WebSocket, TCP, TLS and a Tor stream. */

import type { Bytes } from "./bytes.ts";

export interface ByteStream {
  /**
   * The next chunk, never empty, or `undefined` once the peer has closed cleanly. It rejects if the connection broke.
   * One read at a time. The caller owns the chunk's bytes, but not the rest of its buffer. Not reading is backpressure.
   */
  read(): Promise<Bytes | undefined>;
  /**
   * Queues the chunk and resolves when there is room for more. Calls take effect in order, awaited or not.
   * The caller must not change the chunk afterwards.
   */
  write(chunk: Bytes): Promise<void>;
  /** On a Tor stream: resolves when its circuit has taken all of the writes that have resolved, and else rejects. */
  flush?(): Promise<void>;
  /**
   * Ends both directions; there is no half-close. Without a reason, queued writes are still sent, within a bounded
   * time. With one, they may be dropped. Reads that wait or come later reject with the reason, or else with
   * `connection-closed`, and so do later writes. Calling it again does nothing.
   */
  close(reason?: unknown): void;
}
