/**
 * The public API, and the joining of the parts below it. A call has two halves. The facade runs where the caller does:
 * it checks arguments, makes the isolation key, and turns byte streams into web objects. The `Client` runs where the
 * protocol does, which in a page is a worker: it opens a stream through an exit or to an onion service, and puts TLS
 * and HTTP on it. A `Backend` joins the two. To add a call, declare it in api.ts, pass it on in facade.ts, and write
 * its method in client.ts.
 */

export type {
  CircuitInfo,
  DnsRecord,
  ExitConstraint,
  PathConstraints,
  RelayConstraint,
  RelayInfo,
} from "@tearless/circuits";
export type { DirectoryInfo } from "@tearless/directory";
export type * from "./api.ts";
export { type Backend, type CallName, localBackend } from "./backend.ts";
export { Client, type FirstHopContext, type OpenConnection, type Platform } from "./client.ts";
export type { ConnectRequest } from "./connector.ts";
export { createFacade } from "./facade.ts";
export { type ClientOptions, type ClientSettings, parseOptions, type WorkerSettings } from "./options.ts";
