/** What both of the page's entry points export, beside `createClient`. */

export { type ErrorCode, TorError } from "@tearless/base";
export type {
  CallOptions,
  CircuitInfo,
  CircuitOptions,
  ClientEvents,
  ClientOptions,
  Connection,
  ConnectOptions,
  DirectoryInfo,
  DnsRecord,
  ExitConstraint,
  IncomingConnection,
  OnionService,
  PathConstraints,
  RelayConstraint,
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
