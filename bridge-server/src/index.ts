/**
 * The WebSocket bridge. A page cannot open a TCP connection, so it opens a WebSocket to /relay/HOST:PORT, and the
 * bridge copies bytes between that and the relay. TLS and Tor run inside, so the bridge sees what an internet provider
 * would. `Listener` gives each socket one request, `BridgeRoutes` checks it against the limits (limits/) and the
 * relays of the consensus, and a `WebSocketTunnel` carries it. The bridge also serves the directory as one bundle,
 * which clients verify. It may run a Tor bridge of its own at /router (router.ts), and a peer network (peers/).
 * Elsewhere in this package, "the bridge" is the WebSocket bridge.
 */

export type { BridgeDirectory } from "./bundle.ts";
export {
  type Bridge,
  type BridgeLimits,
  type BridgeOptions,
  type BridgeServerOptions,
  type BridgeTimeouts,
  startBridge,
} from "./public.ts";
export { type BridgeServer, startBridgeServer } from "./server.ts";
export { adviseOnOptions, DEFAULT_LIMITS, DEFAULT_TIMEOUTS, LOG_LEVELS, liftedForTesting } from "./settings/options.ts";
