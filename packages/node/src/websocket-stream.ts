/** A WebSocket to a bridge, as a byte stream. Unlike a page's, it stops reading when its reader does. */

import { type ByteStream, closedError, closeOnFailure, SECOND, TorError } from "@tearless/base";
import { closeError } from "@tearless/circuits";
import { WebSocket } from "ws";
import { SocketEnd, UNREAD_LIMIT } from "./socket-end.ts";

const MAX_SENT_SIZE = 256 * 1024;
const MAX_RECEIVED_SIZE = 4 * 1024 * 1024;
const UNSENT_LIMIT = 512 * 1024;

/** Resolves with `undefined` if the WebSocket does not open. The caller bounds the wait. */
export function openWebSocket(url: string, signal: AbortSignal): Promise<ByteStream | undefined> {
  signal.throwIfAborted();
  const socket = new WebSocket(url, {
    perMessageDeflate: false,
    maxPayload: MAX_RECEIVED_SIZE,
    followRedirects: false,
  });
  const end = new SocketEnd(socket, {
    unreadLimit: UNREAD_LIMIT,
    linger: 5 * SECOND,
    end: () => socket.close(),
    destroy: () => socket.terminate(),
  });
  const { inbox, room } = end;

  const stream: ByteStream = {
    read: () => inbox.read(),
    async write(chunk) {
      if (end.failure) throw end.failure;
      for (let start = 0; start < chunk.length; start += MAX_SENT_SIZE) {
        socket.send(chunk.subarray(start, start + MAX_SENT_SIZE), () => room.notifyAll());
      }
      while (socket.bufferedAmount > UNSENT_LIMIT) {
        await room.wait();
        if (end.failure) throw end.failure;
      }
    },
    close: (reason) => end.close(reason),
  };

  const opened = new Promise<ByteStream | undefined>((resolve) => {
    socket.on("open", () => resolve(stream));
    // A close follows every error, but only once the other side has ended the connection.
    socket.on("error", () => socket.terminate());
    socket.on("close", (code) => {
      const error = closeError(code);
      end.failure ??= error ?? closedError();
      inbox.end(error);
      room.notifyAll();
      resolve(undefined);
    });
  });
  socket.on("message", (data: Buffer<ArrayBuffer>, isBinary) => {
    if (isBinary) end.receive(data);
    else stream.close(new TorError("bridge-unreachable", "The bridge sent text."));
  });
  return closeOnFailure(stream, signal, () => opened);
}
