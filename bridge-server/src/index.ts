export { startBridge } from "./bridge.ts";
export type { BridgeDirectory } from "./bundle.ts";
export { adviseOnOptions, DEFAULT_LIMITS, DEFAULT_TIMEOUTS, LOG_LEVELS, liftedForTesting } from "./options.ts";
export type { Bridge, BridgeLimits, BridgeOptions, BridgeServerOptions, BridgeTimeouts } from "./public.ts";
export { type BridgeServer, startBridgeServer } from "./server.ts";
