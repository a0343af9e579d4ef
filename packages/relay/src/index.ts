/**
 * An onion router, on whatever `RelayPlatform` gives it. `openRelay` joins a `Keyring`, which rotates the keys, a
 * mirror of the directory, a `DescriptorPublisher` and a `Router`. The router accepts links, and each CREATE cell on
 * one makes a `RelayCircuit`. That removes its layer from each cell, and either queues the cell on its other side,
 * where the link's scheduler takes the circuits in turn, or acts on it: EXTEND2 finds or opens a link, BEGIN goes to
 * exit/, BEGIN_DIR to directory/, and onion services' messages to onion/. All that a peer can make the relay hold has
 * a limit (common/settings.ts). In this package a bridge is a Tor bridge, a relay that no consensus lists, and never
 * the WebSocket bridge.
 */

export { type ExitNetwork, memoryRelayStore, type RelayPlatform, type RelayStore } from "./common/platform.ts";
export { DEFAULT_LIMITS, type OnionRole, type RelayLimits, type RelaySettings } from "./common/settings.ts";
export { newOnionStats, type OnionStats, type RelayStats } from "./common/stats.ts";
export type { Machine } from "./config/addresses.ts";
export type { LogTarget, MetricsConfig } from "./config/monitoring.ts";
export { parseRelayConfig, type RelayConfig } from "./config/relay-config.ts";
export { buildDescriptors, RELAY_PROTOCOLS } from "./directory/build-descriptors.ts";
export { cacheRoutes } from "./directory/cache-routes.ts";
export { DescriptorPublisher } from "./directory/descriptor-publisher.ts";
export type { OwnDescriptor } from "./directory/own-descriptor.ts";
export type { DirectoryRoute } from "./directory/request.ts";
export { type DirectoryService, serveDirectory } from "./directory/serve.ts";
export { IDENTITY_RECORD, newIdentityRecord } from "./keys/identity.ts";
export { readRecord as readKeyRecord, writeRecord as writeKeyRecord } from "./keys/key-record.ts";
export { Keyring } from "./keys/keyring.ts";
export type { RelayKeys } from "./keys/relay-keys.ts";
export { DescriptorStore } from "./onion/descriptor-store.ts";
export { type HsDir, hsDirRoutes, SINGLE_HOP } from "./onion/hsdir-routes.ts";
export { type OnionRouter, openRelay, type RelayOptions } from "./relay.ts";
export { Router } from "./router/router.ts";
