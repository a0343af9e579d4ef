/** A Node socket as a byte stream. */

import { connect, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import {
  type ByteStream,
  closedError,
  closeOnFailure,
  type Endpoint,
  formatEndpoint,
  hasCode,
  SECOND,
  TorError,
} from "@tearless/base";
import { offlineError } from "./offline.ts";
import { promptAcks } from "./prompt-acks.ts";
import { SocketEnd, UNREAD_LIMIT } from "./socket-end.ts";

/** It stops reading the socket while `unreadLimit` bytes, or very many chunks, are unread. */
export function socketStream(socket: Duplex, unreadLimit = UNREAD_LIMIT): ByteStream {
  const end = new SocketEnd(socket, {
    unreadLimit,
    linger: 10 * SECOND,
    end: () => socket.end(),
    destroy: () => socket.destroy(),
  });
  const { inbox, room } = end;

  socket.on("data", (chunk: Buffer<ArrayBuffer>) => end.receive(chunk));
  socket.on("drain", () => room.notifyAll());
  socket.on("end", () => inbox.end());
  socket.on("error", (cause: NodeJS.ErrnoException) => {
    end.failure ??= new TorError("connection-closed", `The connection broke (${cause.code ?? cause.message}).`, {
      cause,
    });
  });
  socket.on("close", () => {
    end.failure ??= closedError();
    inbox.end(end.failure);
    room.notifyAll();
  });

  return {
    read: () => inbox.read(),
    async write(chunk) {
      if (end.failure || !socket.writable) throw end.failure ?? closedError();
      if (socket.write(chunk)) return;
      await room.wait();
      if (end.failure) throw end.failure;
    },
    close: (reason) => end.close(reason),
  };
}

/** Opens a TCP connection to a relay, which `wrap` takes over from the start. The caller bounds the wait. */
export async function dialRelay<T extends Pick<ByteStream, "close">>(
  endpoint: Endpoint,
  signal: AbortSignal,
  wrap: (socket: Socket) => T,
  source: { localAddress?: string } = {},
): Promise<T> {
  signal.throwIfAborted();
  const socket = connect({ host: endpoint.host, port: endpoint.port, noDelay: true, ...source });
  const wrapped = wrap(socket);
  const connected = new Promise<T>((resolve, reject) => {
    socket.once("connect", () => resolve(wrapped));
    socket.once("error", (cause: NodeJS.ErrnoException) => {
      const message = `Cannot connect to the relay at ${formatEndpoint(endpoint)} (${cause.code}).`;
      reject(new TorError("relay-unreachable", message, { cause }));
    });
  });
  return closeOnFailure(wrapped, signal, () => connected);
}

function acknowledgingStream(socket: Socket): ByteStream {
  const stream = socketStream(socket);
  socket.on("data", promptAcks(socket));
  return stream;
}

/** For a client. A failure that lies with this machine is `offline`, so that it counts against no guard. */
export async function dialTcp(endpoint: Endpoint, signal: AbortSignal): Promise<ByteStream> {
  try {
    return await dialRelay(endpoint, signal, acknowledgingStream);
  } catch (error) {
    throw (hasCode(error, "relay-unreachable") && (await offlineError(error.cause, endpoint))) || error;
  }
}
