/** Accepts sockets, and gives each a short time to make one request. */

import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import { type Bytes, formatEndpoint, messageOf, TorError } from "@tearless/base";
import { parsePeer } from "./settings/addresses.ts";
import type { Settings } from "./settings/options.ts";

export interface IncomingRequest {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly peer: Bytes;
  /** If the request asks for a WebSocket: the bytes that followed it. */
  readonly upgrade: Buffer | undefined;
  /** Lifts the socket's deadline. The caller bounds its life from here on. */
  keep(): void;
}

export interface ListenerEvents {
  /** Returns the function to call when the socket closes, or `undefined` to drop it. */
  onSocket(peer: Bytes): (() => void) | undefined;
  onRequest(incoming: IncomingRequest): void;
  onError(error: unknown): void;
}

const LISTEN_ADVICE: Record<string, string> = {
  EADDRINUSE: "the port is in use. Stop what holds it, or choose another",
  EACCES: "permission is denied. Choose a port above 1023",
  EADDRNOTAVAIL: "this machine does not have that address. Choose one that it has",
};

function createHttpServer(tls: Settings["tls"]): Server {
  if (!tls) return createServer({ noDelay: true });
  try {
    return createTlsServer({ ...tls, noDelay: true });
  } catch (cause) {
    const advice = "Give a PEM certificate chain and its unencrypted key.";
    throw new TorError("bad-argument", `Cannot use the TLS certificate and key (${messageOf(cause)}). ${advice}`, {
      cause,
    });
  }
}

/** The same for a TCP socket and for the TLS socket over it, which Node does not link in public. */
function socketName(socket: Socket): string {
  return `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
}

export class Listener {
  readonly #settings: Settings;
  readonly #events: ListenerEvents;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();
  /** The sockets that have not made their request yet. */
  readonly #waiting = new Map<string, { peer: Bytes; deadline: NodeJS.Timeout }>();

  constructor(settings: Settings, events: ListenerEvents) {
    this.#settings = settings;
    this.#events = events;
    this.#server = createHttpServer(settings.tls);
    this.#server.on("connection", (socket) => this.#accept(socket));
    this.#server.on("request", (request, response) => this.#dispatch(request, response, undefined));
    this.#server.on("upgrade", (request, _socket, head) => this.#upgrade(request, head));
  }

  get sockets(): number {
    return this.#sockets.size;
  }

  /** Returns the URL. */
  async listen(): Promise<string> {
    const { listen, tls } = this.#settings;
    try {
      const host = listen.host === "localhost" ? "127.0.0.1" : listen.host;
      await once(this.#server.listen({ host, port: listen.port, backlog: 4096 }), "listening");
    } catch (cause) {
      const advice = LISTEN_ADVICE[(cause as NodeJS.ErrnoException).code ?? ""] ?? messageOf(cause);
      throw new TorError("bad-argument", `Cannot listen on ${formatEndpoint(listen)}: ${advice}.`, { cause });
    }
    this.#server.on("error", this.#events.onError);
    const { port } = this.#server.address() as AddressInfo;
    return `${tls ? "wss" : "ws"}://${formatEndpoint({ host: listen.host, port })}`;
  }

  /** Frees the port and drops every socket. */
  async close(): Promise<void> {
    const closed = [this.#server, ...this.#sockets].map((item) => new Promise((done) => item.once("close", done)));
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
    await Promise.all(closed);
  }

  #accept(socket: Socket): void {
    const peer = parsePeer(socket.remoteAddress ?? "");
    const release = peer && this.#events.onSocket(peer);
    if (!peer || !release) {
      socket.destroy();
      return;
    }
    const name = socketName(socket);
    const entry = { peer, deadline: setTimeout(() => socket.destroy(), this.#settings.timeouts.request) };
    this.#sockets.add(socket);
    this.#waiting.set(name, entry);
    socket.once("close", () => {
      clearTimeout(entry.deadline);
      this.#sockets.delete(socket);
      if (this.#waiting.get(name) === entry) this.#waiting.delete(name);
      release();
    });
  }

  /** Node hands over the bare socket for any Upgrade header. A refusal, or a plain answer to `h2c`, needs a response. */
  #upgrade(request: IncomingMessage, head: Buffer): void {
    const { socket } = request;
    socket.on("error", () => socket.destroy());
    const response = new ServerResponse(request);
    try {
      response.assignSocket(socket);
    } catch {
      // The socket is still answering an earlier request.
      socket.destroy();
      return;
    }
    response.once("finish", () => socket.destroySoon());
    this.#dispatch(request, response, request.headers.upgrade?.toLowerCase() === "websocket" ? head : undefined);
  }

  /** With one request a socket, the limits on sockets also bound the requests that are refused. */
  #dispatch(request: IncomingMessage, response: ServerResponse, upgrade: Buffer | undefined): void {
    const name = socketName(request.socket);
    const entry = this.#waiting.get(name);
    if (!entry || request.socket.destroyed) {
      request.socket.destroy();
      return;
    }
    this.#waiting.delete(name);
    response.shouldKeepAlive = false;
    response.setHeader("X-Content-Type-Options", "nosniff");
    try {
      this.#events.onRequest({
        request,
        response,
        upgrade,
        peer: entry.peer,
        keep: () => clearTimeout(entry.deadline),
      });
    } catch (error) {
      request.socket.destroy();
      this.#events.onError(error);
    }
  }
}
