/** The public API of a client. docs/reference/api.md describes it. */

import type { CircuitInfo, DnsRecord, ExitConstraint, PathConstraints } from "@tearless/circuits";
import type { DirectoryInfo } from "@tearless/directory";
import type { FetchInit as HttpInit, WebSocketOptions as SocketOptions, TorWebSocket } from "@tearless/http";

export interface CallOptions {
  path?: PathConstraints | undefined;
  /** Calls with different keys never share a circuit. Nor do calls to different hosts. */
  isolation?: string | undefined;
  signal?: AbortSignal | undefined;
}

export interface TorFetchInit extends HttpInit {
  path?: PathConstraints | undefined;
}

export interface TorWebSocketOptions extends SocketOptions {
  path?: PathConstraints | undefined;
}

export interface TlsOptions {
  /** The name to ask for and to check the certificate against. Default: `host`. */
  serverName?: string | undefined;
  /** Application protocols to offer. */
  alpn?: readonly string[] | undefined;
}

export interface ConnectOptions extends CallOptions {
  host: string;
  port: number;
  tls?: boolean | TlsOptions | undefined;
}

export interface Connection {
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** Tor has no half-close, so closing this leaves the connection open for the answer. */
  readonly writable: WritableStream<ArrayBuffer | ArrayBufferView>;
  /** The application protocol that the TLS server chose. */
  readonly alpn: string | undefined;
  readonly circuit: CircuitInfo;
  /** Sends what has been written, and ends both directions. */
  close(): Promise<void>;
}

/** The methods need no `this`, so each can be handed to a library alone. */
export interface StreamCalls {
  fetch(input: string | URL | Request, init?: TorFetchInit): Promise<Response>;
  connect(options: ConnectOptions): Promise<Connection>;
  /** The addresses of a name, or the name of an address. */
  resolve(name: string, options?: CallOptions): Promise<DnsRecord[]>;
  webSocket(url: string | URL, options?: string | string[] | TorWebSocketOptions): TorWebSocket;
}

export interface CircuitOptions {
  /** From 1 to 8; the default is 3. From three on, the last is an exit. */
  hops?: number | undefined;
  path?: PathConstraints | undefined;
}

/** A circuit of the caller's own. Its streams leave from its last hop, whatever their host, and never move to another. */
export interface TorCircuit extends StreamCalls {
  /** As of its last change. */
  readonly info: CircuitInfo;
  /** Adds a hop: an exit if `port` is given, and otherwise a middle relay. */
  extend(relay?: ExitConstraint): Promise<void>;
  /** Keeps the first `hops` relays. */
  truncate(hops: number): Promise<void>;
  destroy(): Promise<void>;
}

export interface ServiceLimits {
  /** For `serve`: the longest body of a request. Default: 64 MiB. */
  requestBytes?: number | undefined;
  introductionPoints?: number | undefined;
  introductionsPerSecond?: number | undefined;
  introductionBurst?: number | undefined;
  circuits?: number | undefined;
  streams?: number | undefined;
  streamsPerCircuit?: number | undefined;
}

export interface ServiceOptions {
  /** The key is stored under it, so that the address stays. Without it and `key`, the address is new each time. */
  name?: string | undefined;
  /** The content of C tor's `hs_ed25519_secret_key` file. */
  key?: Uint8Array | undefined;
  /** Default: 80. */
  ports?: readonly number[] | undefined;
  /** Only these can connect. Each is an X25519 public key: 32 bytes, or `descriptor:x25519:BASE32` as in C tor. */
  clients?: readonly (string | Uint8Array)[] | undefined;
  limits?: ServiceLimits | undefined;
  /** Gives up the start, or ends the service. */
  signal?: AbortSignal | undefined;
  /** Gets what a handler throws. Default: `console.error`. */
  onError?: ((error: unknown) => void) | undefined;
  /** Called when a running service stops being reachable, and when it is again. */
  onReachable?: ((reachable: boolean) => void) | undefined;
}

/** A browser's `Response` drops Set-Cookie, so `setCookie` takes that header's value instead. */
export type RequestHandler = (
  request: Request,
  context: { setCookie(cookie: string): void },
) => Response | Promise<Response>;

export interface IncomingConnection extends Pick<Connection, "readable" | "writable" | "close"> {
  /** The service's port that the visitor asked for. */
  readonly port: number;
}

export interface OnionService {
  /** With `.onion`, and without a scheme. */
  readonly address: string;
  /** The secret key, as C tor's `hs_ed25519_secret_key` file. Whoever has it can be this service. */
  exportKey(): Promise<Uint8Array<ArrayBuffer>>;
  /** Ends the service, and the connections that it has. */
  close(): Promise<void>;
}

export interface TorClient extends StreamCalls {
  /** Hosts an onion service that speaks HTTP. Resolves once it is reachable. */
  serve(handler: RequestHandler, options?: ServiceOptions): Promise<OnionService>;
  /** As `serve`, for any protocol. The handler closes each connection. */
  listen(
    handler: (connection: IncomingConnection) => unknown,
    options: ServiceOptions & { ports: readonly number[] },
  ): Promise<OnionService>;
  /** Deletes the key that is stored under a service's name, and with it the address. */
  deleteServiceKey(name: string): Promise<void>;
  buildCircuit(options?: CircuitOptions): Promise<TorCircuit>;
  readonly status: Status;
  /** The circuits that are open or being built. */
  readonly circuits: readonly CircuitInfo[];
  /** The circuit that carried a response of this client, as it was then. */
  circuitOf(response: Response): CircuitInfo | undefined;
  /** Returns the function that removes the listener. */
  on<Name extends keyof ClientEvents>(name: Name, listener: (value: ClientEvents[Name]) => void): () => void;
  /** Resolves when a circuit has been built. Other calls wait for that by themselves. */
  ready(): Promise<void>;
  /** No later call shares a circuit or a connection with an earlier one. Transfers under way run to their end. */
  newIdentity(): Promise<void>;
  close(): Promise<void>;
}

export interface Status {
  readonly stage: "starting" | "directory" | "circuit" | "ready" | "failed" | "closed";
  /** From 0 to 1. */
  readonly progress: number;
  /** One sentence, in English. When the stage is `failed`, the error's message. */
  readonly message: string;
}

export interface ClientEvents {
  directory: DirectoryInfo;
  status: Status;
  circuit: CircuitInfo;
}

/** How a client tells its user about itself. All of it is plain data. */
export type Report = <Name extends keyof ClientEvents>(name: Name, value: ClientEvents[Name]) => void;
