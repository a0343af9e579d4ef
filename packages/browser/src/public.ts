/** What both of the page's entry points export, beside `createClient`. */

export { type ErrorCode, TorError } from "@tearless/base";
export type { DnsRecord, ExitConstraint, RelayConstraint } from "@tearless/circuits";
export type {
  CallOptions,
  CircuitInfo,
  CircuitOptions,
  ClientEvents,
  ClientOptions,
  Connection,
  ConnectOptions,
  DirectoryInfo,
  IncomingConnection,
  OnionService,
  PathConstraints,
  RelayInfo,
  RequestHandler,
  ServiceLimits,
  ServiceOptions,
  Status,
  TlsOptions,
  TorCircuit,
  TorClient,
  TorFetchInit,
  TorWebSocketOptions,
} from "@tearless/client";
export type { TorWebSocket } from "@tearless/http";
