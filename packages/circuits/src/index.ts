/**
 * Circuits for streams. A request names an isolation key and a target. The pool answers with a tunnel that already has
 * that key, or takes a preemptive one, or has the builder make one. The builder asks the client's `FirstHop` for a
 * circuit that has reached its first relay, and extends that along a path that is drawn by weight. A first hop opens
 * its links over `Transport`s. A tunnel takes new streams for ten minutes, and a stream that an exit fails moves to
 * another. The folders, from the bottom up: path, tunnel, links, first-hop, pool, streams.
 */

export type { FirstHop, ReachedCircuit, StartedCircuit } from "./first-hop/first-hop.ts";
export { type GuardChoice, GuardFirstHop, reachDirectoryGuard, startAtGuard } from "./first-hop/guard-first-hop.ts";
export { GuardManager } from "./first-hop/guard-manager.ts";
export { TorBridgeFirstHop } from "./first-hop/tor-bridge-first-hop.ts";
export { followDirectory } from "./follow-directory.ts";
export { LinkManager } from "./links/links.ts";
export { type Transport, Transports } from "./links/transport.ts";
export { type BridgeLine, closeError, type OpenWebSocket, WebSocketBridge } from "./links/websocket-bridge.ts";
export { type BuildObserver, CircuitManager } from "./manager.ts";
export { noPath, type PathContext } from "./path/choose.ts";
export {
  checkUsableWithin,
  type ExitConstraint,
  isPlainObject,
  obeys,
  type PathConstraints,
  type PathRules,
  parsePath,
  type RelayConstraint,
  type Rule,
  rulesAt,
} from "./path/constraints.ts";
export type { PathRequest } from "./pool/builder.ts";
export type { CircuitCommand } from "./pool/manual.ts";
export { discard, PreemptiveCircuits } from "./pool/preemptive.ts";
export { ExitStream } from "./streams/exit-stream.ts";
export { type DnsRecord, resolveAtExit } from "./streams/resolve.ts";
export { type IsolationKey, type IsolationOwner, isolationId, makeIsolationKey } from "./tunnel/isolation.ts";
export { lastHopInfo, TrackedCircuit } from "./tunnel/tracked-circuit.ts";
export { type CircuitInfo, type RelayInfo, type Tunnel, type TunnelStream, TunnelUsage } from "./tunnel/tunnel.ts";
