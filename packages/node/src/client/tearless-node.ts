/** `tearless` in Node. Its types may name only what the page's entry exports, to which the build points them. */
// biome-ignore-all assist/source/organizeImports: api/tearless-node.txt records these statements as they stand.

import type { ClientOptions } from "@tearless/client";
import type { TorClient } from "@tearless/client";
import { createNodeClient } from "./node-client.ts";

export { type ErrorCode, TorError } from "@tearless/base";
export type { ClientOptions } from "@tearless/client";
export type {
  CallOptions,
  CircuitInfo,
  CircuitOptions,
  ClientEvents,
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

export interface NodeClientOptions extends Omit<ClientOptions, "bridge"> {
  /** As in a page. Without it, the client connects to relays over TCP. */
  bridge?: ClientOptions["bridge"] | undefined;
  /** Where the guards, the directory and the keys of onion services are kept. Without it nothing is stored. */
  dataDirectory?: string | undefined;
}

export function createClient(options?: NodeClientOptions): TorClient {
  const { tor } = createNodeClient(options ?? {});
  // Options that a page could have may be a page's, rendered on a server, which must neither connect nor be kept alive.
  const suitsPage = options?.bridge !== undefined && options.dataDirectory === undefined;
  if (!suitsPage) tor.ready().catch(() => {});
  return tor;
}
