/** A WebSocket to a bridge, as a byte stream. Unlike a page's, it stops reading when its reader does. */

import { type ByteStream, closedError, closeOnFailure, Gate, Inbox, SECOND, TorError } from "@tearless/base";
import { closeError } from "@tearless/client/bridge";
import { WebSocket } from "ws";

const LARGEST_SENT = 256 * 1024;
const LARGEST_RECEIVED = 4 * 1024 * 1024;
const UNSENT_LIMIT = 512 * 1024;
const UNREAD_LIMIT = 256 * 1024;
/** Each message costs far more memory than one byte, and a bridge can make them all that small. */
const MOST_UNREAD_MESSAGES = 512;
/** How long a closed WebSocket may take to send what is queued. */
const LINGER = 5 * SECOND;

/** Resolves with `undefined` if the WebSocket does not open. The caller bounds the wait. */
export function openWebSocket(url: string, signal: AbortSignal): Promise<ByteStream | undefined> {
  signal.throwIfAborted();
  const socket = new WebSocket(url, { perMessageDeflate: false, maxPayload: LARGEST_RECEIVED, followRedirects: false });
  const room = new Gate();
  let messagesSinceRead = 0;
  const inbox = new Inbox(() => {
    messagesSinceRead = 0;
    if (inbox.length < UNREAD_LIMIT) socket.resume();
  });
  let failure: unknown;

  const stream: ByteStream = {
    read: () => inbox.read(),
    async write(chunk) {
      if (failure) throw failure;
      for (let start = 0; start < chunk.length; start += LARGEST_SENT) {
        socket.send(chunk.subarray(start, start + LARGEST_SENT), () => room.open());
      }
      while (socket.bufferedAmount > UNSENT_LIMIT) {
        await room.wait();
        if (failure) throw failure;
      }
    },
    close(reason) {
      inbox.discard(reason);
      if (failure) return;
      failure = reason ?? closedError();
      room.open();
      if (reason !== undefined) return socket.terminate();
      const timer = setTimeout(() => socket.terminate(), LINGER).unref();
      socket.once("close", () => clearTimeout(timer));
      // The answer to our close lies behind whatever is unread.
      socket.resume();
      socket.close();
    },
  };

  const opened = new Promise<ByteStream | undefined>((resolve) => {
    socket.on("open", () => resolve(stream));
    // A close follows every error, but only once the other side has ended the connection.
    socket.on("error", () => socket.terminate());
    socket.on("close", (code) => {
      const error = closeError(code);
      failure ??= error ?? closedError();
      inbox.end(error);
      room.open();
      resolve(undefined);
    });
  });
  socket.on("message", (data: Buffer<ArrayBuffer>, isBinary) => {
    if (!isBinary) return stream.close(new TorError("bridge-unreachable", "The bridge sent text."));
    if (failure || data.length === 0) return;
    // A plain view, because a Buffer's `slice` does not copy.
    inbox.push(new Uint8Array(data.buffer, data.byteOffset, data.length));
    if (++messagesSinceRead >= MOST_UNREAD_MESSAGES || inbox.length >= UNREAD_LIMIT) socket.pause();
  });
  return closeOnFailure(stream, signal, () => opened);
}
