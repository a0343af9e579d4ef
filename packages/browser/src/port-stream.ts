/** A byte stream between the page and the worker, over a message port. */

import {
  type ByteStream,
  type Bytes,
  Condition,
  closedError,
  copyStream,
  deferred,
  Inbox,
  inOwnBuffer,
  MINUTE,
  onAbort,
} from "@tearless/base";
import { fromWire, toWire, type WireError } from "./wire-error.ts";

/** A writer waits while this much of what it sent is unread. */
const WINDOW = 512 * 1024;

/** How long a connection may take to send what it was given before its port closed. */
const LINGER = 2 * MINUTE;

/** Data, the number of bytes that have been read, or the end. */
type Message = Bytes | number | { readonly error: WireError | undefined };

export interface PortStream extends ByteStream {
  /** With `isGiven`, the caller has no more use for the chunk, whose buffer may move to the other side. */
  write(chunk: Bytes, isGiven?: boolean): Promise<void>;
  /** Aborts when either end closes. */
  readonly signal: AbortSignal;
  /** Resolves when nothing more can be read: the end has been read, or this side has closed. */
  readonly drained: Promise<void>;
}

export function portStream(port: MessagePort): PortStream {
  const inbox = new Inbox();
  const room = new Condition();
  const closing = new AbortController();
  const { signal } = closing;
  const drained = deferred();
  let unread = 0;
  let unacknowledged = 0;

  const stop = (reason: unknown): void => {
    port.close();
    closing.abort(reason ?? closedError());
    room.notifyAll();
  };
  const acknowledge = (length: number): void => {
    unacknowledged += length;
    if (unacknowledged < WINDOW / 4 || signal.aborted) return;
    port.postMessage(unacknowledged);
    unacknowledged = 0;
  };
  port.onmessage = ({ data }: MessageEvent<Message>) => {
    if (data instanceof Uint8Array) inbox.push(data);
    else if (typeof data === "number") {
      unread -= data;
      room.notifyAll();
    } else {
      const error = data.error && fromWire(data.error);
      inbox.end(error);
      stop(error);
    }
  };

  return {
    signal,
    drained: drained.promise,
    async read() {
      let chunk: Bytes | undefined;
      try {
        // Joining would leave a copy of every byte for the garbage collector.
        chunk = await inbox.read({ join: false });
        return chunk;
      } finally {
        if (!chunk) drained.resolve();
        else acknowledge(chunk.length);
      }
    },
    async write(chunk, isGiven) {
      signal.throwIfAborted();
      // The whole buffer is handed over, so it must be one that nobody else uses.
      const copy = isGiven ? inOwnBuffer(chunk) : chunk.slice();
      unread += copy.length;
      port.postMessage(copy, [copy.buffer]);
      while (unread > WINDOW && !signal.aborted) await room.wait();
      signal.throwIfAborted();
    },
    close(reason) {
      inbox.discard(reason);
      drained.resolve();
      if (signal.aborted) return;
      port.postMessage({ error: reason === undefined ? undefined : toWire(reason) });
      stop(reason);
    },
  };
}

/** A stream for this side, and the port to hand to the other. */
export function portPair(): [PortStream, MessagePort] {
  const { port1, port2 } = new MessageChannel();
  return [portStream(port1), port2];
}

type Source = Pick<ByteStream, "read" | "close">;

/** Sends a body through the port. When the other side closes the port early, the body is closed too. */
export async function pump(source: Source, port: PortStream, { givesChunks = false } = {}): Promise<void> {
  const stopListening = onAbort(port.signal, (reason) => source.close(reason));
  await copyStream(source, {
    write: (chunk) => port.write(chunk, givesChunks),
    close(reason) {
      stopListening();
      port.close(reason);
    },
  });
}

/** Joins a connection to the port, both ways. */
export function splice(stream: ByteStream, port: PortStream): void {
  void copyStream(stream, port);
  // The page has waited for its writes, so when it closes, no more than a window is left to pass on.
  const sent = copyStream(port, stream);
  onAbort(port.signal, async () => {
    const lingering = setTimeout(() => stream.close(closedError()), LINGER);
    await sent;
    clearTimeout(lingering);
    stream.close();
  });
}
