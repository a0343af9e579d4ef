/**
 * A whole Tor network in one process, on loopback, for development and tests. It gives no anonymity. assemble.ts
 * starts a WebSocket bridge, a sample site and real relays. No votes are cast: one authority signs a consensus of the
 * relays' descriptors on a schedule, and puts it into the store that they all serve from and into the bridge's bundle.
 * Exits lead the sample site's name to its local ports, and refuse the rest of this machine (exit-network.ts). A
 * client joins with the torrc text that names the authority.
 */

export { type InspectedDevnet, startInspectedDevnet } from "./assemble.ts";
export { type Devnet, startDevnet } from "./devnet.ts";
export { siteBytes, siteChunks, siteSha256 } from "./site/bytes.ts";
export { HOME_PAGE, siteListener } from "./site/routes.ts";
export { SAMPLE_JSON, SAMPLE_PAGE, sampleLinks } from "./site/samples.ts";
export { SiteServers } from "./site/servers.ts";
export { BRIDGE_ID, type Topology, type TopologyNode } from "./topology.ts";
