export { createPeers, type FileCalls, type PeerBackend } from "./facade.ts";
export { type CheckedPeerOptions, checkJoinOptions, checkPeerOptions } from "./options.ts";
