/**
 * Tabs as relays. The WebSocket bridge signs a list of peers, and passes WebRTC's offers and answers between them
 * (signalling/, with the formats in wire/). channel/ turns such a call into a data channel, and that into a byte
 * stream with flow control, on which an ordinary Tor link runs. relay/ is the onion router that a tab runs once its
 * user agrees; it is never an exit. client/ builds circuits through peers, which stand in front of a full Tor path and
 * never in place of part of one. files/ shares files by their hash, each from an onion service among the peers. This
 * entry has only the types that those folders share; each is a subpath of its own.
 */

export type * from "./api.ts";
export type { Listing, Membership, Peer, PeerList } from "./membership.ts";
export type { Call, PeerBridge, PeerPlatform } from "./platform.ts";
