export { type InspectedDevnet, startInspectedDevnet } from "./assemble.ts";
export { type Devnet, startDevnet } from "./devnet.ts";
export { siteBytes, siteChunks, siteSha256 } from "./site/bytes.ts";
export { HOME_PAGE, siteListener } from "./site/routes.ts";
export { SAMPLE_JSON, SAMPLE_PAGE, sampleLinks } from "./site/samples.ts";
export { SiteServers } from "./site/servers.ts";
export { BRIDGE_ID, type Topology, type TopologyNode } from "./topology.ts";
