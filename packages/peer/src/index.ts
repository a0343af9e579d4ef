export type * from "./api.ts";
export type { Listing, Membership, Peer, PeerList } from "./membership.ts";
export type { Call, PeerBridge, PeerPlatform } from "./platform.ts";
