export { checkRelayLimits } from "./limits.ts";
export { directoryOfPeers, hasIdentity, peerParameters } from "./peer-directory.ts";
export { type PeerRelaySettings, startPeerRelay } from "./start.ts";
