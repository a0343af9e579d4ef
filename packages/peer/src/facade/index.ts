export type { FileCalls, PeerBackend } from "./facade.ts";
export { createPeers } from "./facade.ts";
export { type CheckedPeerOptions, checkJoinOptions, checkPeerOptions } from "./options.ts";
