/** A Node socket as a byte stream. */

import { connect, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import {
  type ByteStream,
  closedError,
  closeOnFailure,
  type Endpoint,
  formatEndpoint,
  Gate,
  hasCode,
  Inbox,
  SECOND,
  TorError,
} from "@tearless/base";
import { offlineError } from "./offline.ts";
import { promptAcks } from "./prompt-acks.ts";

const UNREAD_LIMIT = 256 * 1024;
/** Each chunk costs far more memory than one byte, and a peer can make every TLS record or TCP segment that small. */
const MOST_UNREAD_CHUNKS = 512;
/** How long a closed socket may take to send what is queued. */
const LINGER = 10 * SECOND;

/** It stops reading the socket while `unreadLimit` bytes, or very many chunks, are unread. */
export function socketStream(socket: Duplex, unreadLimit = UNREAD_LIMIT): ByteStream {
  const room = new Gate();
  let chunksSinceRead = 0;
  const inbox = new Inbox(() => {
    chunksSinceRead = 0;
    if (inbox.length < unreadLimit) socket.resume();
  });
  let failure: unknown;

  socket.on("data", (chunk: Buffer<ArrayBuffer>) => {
    // A plain view, because a Buffer's `slice` does not copy.
    inbox.push(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length));
    if (++chunksSinceRead >= MOST_UNREAD_CHUNKS || inbox.length >= unreadLimit) socket.pause();
  });
  socket.on("drain", () => room.open());
  socket.on("end", () => inbox.end());
  socket.on("error", (cause: NodeJS.ErrnoException) => {
    failure ??= new TorError("connection-closed", `The connection broke (${cause.code ?? cause.message}).`, { cause });
  });
  socket.on("close", () => {
    failure ??= closedError();
    inbox.end(failure);
    room.open();
  });

  return {
    read: () => inbox.read(),
    async write(chunk) {
      if (failure || !socket.writable) throw failure ?? closedError();
      if (socket.write(chunk)) return;
      await room.wait();
      if (failure) throw failure;
    },
    close(reason) {
      inbox.discard(reason);
      if (failure) return;
      failure = reason ?? closedError();
      room.open();
      if (reason !== undefined) return void socket.destroy();
      const timer = setTimeout(() => socket.destroy(), LINGER).unref();
      socket.once("close", () => clearTimeout(timer));
      // Unread input would turn our close into a reset, which can cost the peer our last bytes.
      socket.resume().end();
    },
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
