/** What a relay counts. */

export type OnionEvent =
  | `descriptor${"Stored" | "Refused" | "Served" | "Missing" | "Evicted" | "SingleHop"}`
  | `introduction${"Established" | "Replaced" | "Passed" | "Malformed" | "Unknown" | "Limited"}`
  | `rendezvous${"Established" | "Joined" | "Unknown" | "Expired" | "SingleHop"}`;

/** Of its roles for onion services. Nothing here tells one service from another. */
export interface OnionStats {
  /** Now. */
  descriptors: number;
  descriptorBytes: number;
  introductionPoints: number;
  waitingRendezvous: number;
  joinedRendezvous: number;
  /** Since the start. */
  events: Partial<Record<OnionEvent, number>>;
}

export function newOnionStats(): OnionStats {
  const points = { introductionPoints: 0, waitingRendezvous: 0, joinedRendezvous: 0 };
  return { descriptors: 0, descriptorBytes: 0, ...points, events: {} };
}

export interface RelayStats {
  /** Now. */
  links: number;
  circuits: number;
  streams: number;
  queuedBytes: number;
  /** Since the start. Bytes are those of cells, without TLS. */
  bytesRead: number;
  bytesWritten: number;
  /** Of cells that were passed on to another link. */
  bytesRelayed: number;
  /** Circuits that were made, by handshake: `fast`, `ntor` or `ntor-v3`. */
  handshakes: Record<string, number>;
  /** What was turned away or cut off, by the name of the limit. */
  refusals: Record<string, number>;
  /** Links and circuits that were closed because the peer broke the protocol. */
  violations: number;
  onion: OnionStats;
}
