export { checkRelayLimits } from "./limits.ts";
export { directoryOfPeers, hasIdentity, peerParameters } from "./peer-directory.ts";
export { type PeerRelay, type PeerRelaySettings, startPeerRelay } from "./start.ts";
