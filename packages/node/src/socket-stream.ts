/** A Node socket as a byte stream. */

import { createSocket } from "node:dgram";
import { connect, isIPv6, type Socket } from "node:net";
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

/** No other machine can cause these. */
const OWN_FAILURES = ["EADDRNOTAVAIL", "EAFNOSUPPORT", "EMFILE", "ENETDOWN", "ENFILE", "ENOBUFS", "ENOMEM"];
/** A distant router can report these of one relay, which must not hold the client to that relay for ever. */
const ROUTING_FAILURES = ["EHOSTUNREACH", "ENETUNREACH"];

/** Connecting a UDP socket asks the routing table, and sends nothing. */
function hasRoute({ host, port }: Endpoint): Promise<boolean> {
  const socket = createSocket(isIPv6(host) ? "udp6" : "udp4");
  return new Promise<boolean>((resolve) => {
    socket.on("error", () => resolve(false)).on("connect", () => resolve(true));
    socket.connect(port, host);
  }).finally(() => socket.close());
}

/**
 * Tells a machine that cannot connect anywhere from a relay that cannot be reached. `cause` is the error of a TCP
 * connection to `endpoint`. `undefined` if the fault may lie elsewhere.
 */
async function offlineError(cause: unknown, endpoint: Endpoint): Promise<TorError | undefined> {
  const { code = "" } = (cause ?? {}) as NodeJS.ErrnoException;
  if (!OWN_FAILURES.includes(code) && (!ROUTING_FAILURES.includes(code) || (await hasRoute(endpoint))))
    return undefined;
  const mend = /FILE$/.test(code) ? "Raise its limit on open files" : "Check that it is online";
  return new TorError("offline", `This machine cannot connect to the network (${code}). ${mend}.`, { cause });
}
