/** What the public API rests on: the client itself, or a stand-in that passes each call to a worker. */

import type { ByteStream, Bytes } from "@tearless/base";
import type { FetchRequest, FetchResponse, WebSocketRequest, WebSocketSession } from "@tearless/http";
import type { ConnectOptions, DnsRecord, ServiceLimits } from "./api.ts";
import type { CircuitInfo } from "./reports.ts";

/** A `scope` is what `encodeScope` gives. In HTTP and WebSocket requests it stands in place of the isolation key. */
export type ConnectRequest = Pick<ConnectOptions, "host" | "port" | "tls"> & { readonly scope: string | undefined };

/** The caller's values in it are unchecked. */
export type CircuitCommand =
  | { readonly action: "build"; readonly hops: unknown; readonly path: unknown }
  | { readonly action: "extend"; readonly id: number; readonly relay: unknown }
  | { readonly action: "truncate"; readonly id: number; readonly hops: unknown }
  | { readonly action: "destroy"; readonly id: number };

export interface OpenConnection {
  readonly stream: ByteStream;
  readonly alpn: string | undefined;
  readonly circuit: CircuitInfo;
}

/** Its values have the right types. Their ranges are unchecked. */
export interface HostRequest {
  readonly name: string | undefined;
  readonly key: Bytes | undefined;
  readonly ports: readonly number[];
  readonly clients: readonly (string | Bytes)[] | undefined;
  readonly limits: Omit<ServiceLimits, "requestBytes">;
}

export interface HostEvents {
  /** It may come before the service has resolved. */
  onStream(stream: ByteStream, port: number): void;
  onReachable(reachable: boolean): void;
}

export interface OpenService {
  readonly address: string;
  /** In C tor's format. */
  readonly key: Bytes;
  /** Resolves when the name is free again. It never rejects. */
  close(): Promise<void>;
}

export interface Backend {
  /** `signal` covers the start alone. */
  host(request: HostRequest, events: HostEvents, signal: AbortSignal | undefined): Promise<OpenService>;
  deleteServiceKey(name: string): Promise<void>;
  ready(): Promise<void>;
  fetch(request: FetchRequest): Promise<FetchResponse<CircuitInfo>>;
  /** `signal` covers the opening alone. */
  connect(request: ConnectRequest, signal: AbortSignal | undefined): Promise<OpenConnection>;
  resolve(name: string, scope: string, signal: AbortSignal | undefined): Promise<DnsRecord[]>;
  /** `signal` drops the connection at any time. */
  webSocket(request: WebSocketRequest, signal: AbortSignal): Promise<{ protocol: string; session: WebSocketSession }>;
  controlCircuit(command: CircuitCommand): Promise<CircuitInfo>;
  newIdentity(): Promise<void>;
  close(): Promise<void>;
}
