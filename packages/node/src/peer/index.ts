export { joinPeers, startRelay } from "./peer-node.ts";
export { openPlatform } from "./platform.ts";
export { startNodePeerRelay } from "./start.ts";
export { loadLibrary } from "./webrtc.ts";
