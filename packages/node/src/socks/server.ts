/** A SOCKS server in front of a Tor client. No name is ever looked up on this machine. */

import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import {
  abortable,
  type ByteStream,
  type Bytes,
  closedError,
  type Endpoint,
  MINUTE,
  parseIp,
  SECOND,
  StreamReader,
  TorError,
  withDeadline,
} from "@tearless/base";
import type { CallOptions, DnsRecord } from "@tearless/client";
import { listenOn } from "../listen.ts";
import { Command, readHandshake, type SocksRequest } from "./handshake.ts";
import { dropSocket, joinSocket, localStream } from "./local-socket.ts";
import { failedLookUp, reply, Status, statusOf } from "./replies.ts";

const HANDSHAKE_TIME = 30 * SECOND;
/** C tor's `SocksTimeout`. */
const ANSWER_TIME = 2 * MINUTE;
const MAX_NAME_LENGTH = 255;

const WARNINGS = {
  address:
    "A program gave an IP address, so it may have looked the name up outside Tor. Use socks5h:// or SOCKS4a in it.",
  full: "Connections are being turned away, because too many are open. Raise --max-connections if that is no fault.",
  accept: "A connection could not be accepted. Raise the limit on open files (ulimit -n).",
} as const;

export interface SocksOptions {
  readonly listen: Endpoint;
  readonly maxConnections: number;
  /** C tor's `ExtendedErrors`: codes of their own for failures of onion services. */
  readonly extendedErrors: boolean;
  openStream(options: Endpoint & CallOptions): Promise<{ stream: ByteStream }>;
  resolve(name: string, options: CallOptions): Promise<DnsRecord[]>;
  /** Each warning comes once at most, and holds nothing that a client sent. */
  onWarning(message: string): void;
}

export interface SocksServer {
  readonly endpoint: Endpoint;
  /** Drops the connections too. */
  close(): Promise<void>;
}

function within<T>(milliseconds: number, signal: AbortSignal | undefined, work: (signal: AbortSignal) => Promise<T>) {
  const error = (): TorError => new TorError("timeout", "A SOCKS request took too long.");
  return withDeadline({ milliseconds, error, signal }, work);
}

/** C tor's old notation for choosing an exit. Such a name must not reach one. */
function refuseExitNotation(host: string): void {
  if (/\.exit\.?$/i.test(host)) throw new TorError("bad-argument", "Names in .exit are not supported.");
}

async function lookUp(options: SocksOptions, request: SocksRequest, call: CallOptions): Promise<Bytes | string> {
  const { version, command, host } = request;
  refuseExitNotation(host);
  const isReverse = command === Command.resolvePtr;
  const literal = isReverse ? undefined : parseIp(host);
  const records = literal
    ? [{ type: literal.length === 4 ? "A" : "AAAA", value: host }]
    : await options.resolve(host, call);
  for (const wanted of isReverse ? ["PTR"] : version === 4 ? ["A"] : ["A", "AAAA"]) {
    const record = records.find(({ type, value }) => type === wanted && value.length <= MAX_NAME_LENGTH);
    if (record) return isReverse ? record.value : (parseIp(record.value) as Bytes);
  }
  throw new TorError("host-not-found", "The exit gave no record that this request can take.");
}

/** The reply, and the stream if one has been opened. */
async function carryOut(
  options: SocksOptions,
  request: SocksRequest,
  { isolation, signal: left }: CallOptions,
): Promise<[Bytes, ByteStream?]> {
  const { version, command, host, port } = request;
  try {
    return await within<[Bytes, ByteStream?]>(ANSWER_TIME, left, async (signal) => {
      if (command !== Command.connect) {
        return [reply(version, Status.succeeded, await lookUp(options, request, { isolation, signal }))];
      }
      refuseExitNotation(host);
      const { stream } = await options.openStream({ host, port, isolation, signal });
      return [reply(version, Status.succeeded), stream];
    });
  } catch (error) {
    left?.throwIfAborted();
    if (command !== Command.connect) return [failedLookUp(version)];
    return [reply(version, statusOf(error, options.extendedErrors))];
  }
}

async function serve(options: SocksOptions, socket: Socket, local: ByteStream): Promise<void> {
  const from = socket.remoteAddress;
  // As in C tor, a client that has stopped sending has left: nothing tells the two apart.
  const leaving = new AbortController();
  for (const event of ["end", "close"]) socket.once(event, () => leaving.abort(closedError()));
  const reader = new StreamReader(local);
  const request = await within(HANDSHAKE_TIME, undefined, (own) => abortable(readHandshake(reader, local.write), own));
  if ("refusal" in request) return local.write(request.refusal);
  if (request.command === Command.connect && parseIp(request.host)) options.onWarning(WARNINGS.address);

  const isolation = JSON.stringify(["socks", from, ...request.credentials]);
  const [answer, remote] = await carryOut(options, request, { isolation, signal: leaving.signal });
  // A failure shows in the next read.
  await local.write(answer).catch(() => {});
  if (remote) await joinSocket({ ...local, read: () => reader.read() }, remote);
}

export async function startSocksServer(given: SocksOptions): Promise<SocksServer> {
  const unsaid = new Set<string>(Object.values(WARNINGS));
  const onWarning = (message: string): void => void (unsaid.delete(message) && given.onWarning(message));
  const options = { ...given, onWarning };
  const open = new Set<Socket>();
  const settings = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: MINUTE };
  const server = createServer(settings, (socket) => {
    const local = localStream(socket);
    open.add(socket);
    socket.once("close", () => open.delete(socket));
    // It rejects only for a client that has left or stalled, and there is nothing to tell that one.
    const finish = (): void => local.close();
    serve(options, socket, local).then(finish, finish);
  });
  server.maxConnections = options.maxConnections;
  server.on("drop", () => onWarning(WARNINGS.full));
  const endpoint = await listenOn(server, options.listen);
  server.on("error", () => onWarning(WARNINGS.accept));
  return {
    endpoint,
    async close() {
      const closed = once(server.close(), "close");
      for (const socket of open) dropSocket(socket);
      await closed;
    },
  };
}
