/** A peer's standing with its bridge: the list, calls to others, and its own place on the list. */

import type { Bytes, Endpoint } from "@tearless/base";
import type { Fingerprint } from "@tearless/netdoc";
import type { RelayKeys } from "@tearless/relay";
import type { Call } from "./platform.ts";

export interface Peer {
  readonly fingerprint: Fingerprint;
  readonly ed25519Identity: Bytes;
  readonly ntorKey: Bytes;
  /** Stands for it in EXTEND2 and in onion descriptors. It follows from the fingerprint, and no packet is sent to it. */
  readonly ipv4: Endpoint;
}

/** Its signature and its times have been checked. */
export interface PeerList {
  readonly validAfter: number;
  /** It includes the allowance for a device whose clock is ahead. */
  readonly validUntil: number;
  /** The relay tabs, and relays in Node. */
  readonly peers: readonly Peer[];
  /** The bridge's own. It holds descriptors and the file index, is only ever a last hop, and is not among `peers`. */
  readonly router: Peer;
  /** Whether the router can be an introduction or rendezvous point. It cannot where several bridges share it. */
  readonly isRouterAPoint: boolean;
  /** These two find the router as well. */
  peer(fingerprint: Fingerprint): Peer | undefined;
  at(endpoint: Endpoint): Peer | undefined;
}

export interface Listing {
  /** Asked again for each connection to the bridge, and often enough to list a new onion key. */
  keys(): RelayKeys;
  onCall(call: Call): void;
  /** It has lost its place, as when the bridge restarts, or has it again. */
  onListed?(isListed: boolean): void;
}

export interface Membership {
  /** The last one, which may have expired. */
  readonly current: PeerList | undefined;
  /** A list that is valid and recent. `fresh` asks the bridge again, at a bounded rate. */
  list(signal: AbortSignal, options?: { fresh?: boolean }): Promise<PeerList>;
  /** Returns the function that removes the listener. */
  onChange(listener: () => void): () => void;
  call(callee: Fingerprint, signal: AbortSignal): Promise<Call>;
  /** Resolves once the list has it. It stays listed, through the bridge's restarts, until `signal` aborts. */
  enlist(listing: Listing, signal: AbortSignal): Promise<void>;
}
