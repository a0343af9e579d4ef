/** What the public API of `joinPeers` rests on: a `PeerClient`, or a stand-in that passes each call to a worker. */

import type { Backend } from "@tearless/client";
import type { PeerInfo, Peers } from "../api.ts";

/** The caller's values in these calls are unchecked. */
export type FileCalls = Pick<Peers, "share" | "unshare" | "shared" | "download">;

/** Its `ready` builds a circuit through a peer and Tor, and so loads the Tor directory. `controlCircuit` refuses. */
export interface PeerBackend extends Backend {
  /** Resolves once there is a verified peer list, even an empty one. */
  joined(): Promise<void>;
  list(): Promise<PeerInfo[]>;
  readonly files: FileCalls;
}
