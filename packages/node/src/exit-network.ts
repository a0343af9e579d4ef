/** The internet, as an exit on Node reaches it. No error names a destination. */

import { connect } from "node:net";
import {
  type ByteStream,
  type Bytes,
  closeOnFailure,
  type Endpoint,
  type ErrorCode,
  formatIp,
  isPort,
  parseIp,
  TorError,
} from "@tearless/base";
import type { ExitNetwork } from "@tearless/relay";
import { type DnsOptions, ExitDns } from "./exit-dns.ts";
import { sourceFor } from "./listen.ts";
import { socketStream } from "./socket-stream.ts";

/** An exit has thousands of sockets, and what they read ahead is outside the relay's count of queued bytes. */
const READ_AHEAD = 16 * 1024;

const FAILURES: readonly (readonly [ErrorCode, string])[] = [
  ["connection-refused", "ECONNREFUSED"],
  ["connection-reset", "ECONNRESET EPIPE"],
  ["connection-timeout", "ETIMEDOUT"],
  ["no-route", "ENETUNREACH EHOSTUNREACH ENETDOWN EHOSTDOWN EAFNOSUPPORT EACCES EPERM EINVAL"],
  ["too-large", "EMFILE ENFILE ENOBUFS ENOMEM EADDRINUSE EADDRNOTAVAIL EAGAIN"],
];

export function connectError({ code: errno = "" }: NodeJS.ErrnoException): TorError {
  const [code = "exit-failed"] = FAILURES.find(([, errnos]) => errnos.split(" ").includes(errno)) ?? [];
  return new TorError(code, `The exit could not connect (${errno}).`);
}

/** As in C tor, the connection ends in both directions when either side ends it. */
async function connectFrom(sources: readonly Bytes[], target: Endpoint, signal: AbortSignal): Promise<ByteStream> {
  signal.throwIfAborted();
  // Node would look a name up, and so reach an address that no policy has judged.
  const address = parseIp(target.host);
  if (!address || !isPort(target.port)) throw new TorError("bad-argument", "An exit connects to an address and port.");
  const socket = connect({ host: formatIp(address), port: target.port, noDelay: true, ...sourceFor(target, sources) });
  const stream = socketStream(socket, READ_AHEAD);
  const connected = new Promise<ByteStream>((resolve, reject) => {
    socket.once("connect", () => resolve(stream)).once("error", (cause) => reject(connectError(cause)));
  });
  return closeOnFailure(stream, signal, () => connected);
}

/** `sources` are the addresses that connections start from. `close` ends the look-ups that are open. */
export function nodeExitNetwork(
  options: DnsOptions & { readonly sources?: readonly Bytes[] } = {},
): ExitNetwork & { close(): void } {
  const dns = new ExitDns(options);
  return {
    resolve: (name, signal) => dns.resolve(name, signal),
    reverse: (address, signal) => dns.reverse(address, signal),
    connect: (target, signal) => connectFrom(options.sources ?? [], target, signal),
    close: () => dns.close(),
  };
}
