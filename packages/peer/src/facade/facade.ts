/** Builds the public API of `joinPeers` on a backend. It runs where the caller does. */

import { type Backend, createFacade, type Report } from "@tearless/client";
import type { PeerInfo, Peers } from "../api.ts";

/** The caller's values in these calls are unchecked. */
export type FileCalls = Pick<Peers, "share" | "unshare" | "shared" | "download">;

/**
 * A `PeerClient`, or a stand-in that passes each call to a worker. Its `ready` builds a circuit through a peer and Tor,
 * and so loads the Tor directory.
 */
export interface PeerBackend extends Backend {
  /** Resolves once there is a verified peer list, even an empty one. */
  joined(): Promise<void>;
  list(): Promise<PeerInfo[]>;
  readonly files: FileCalls;
}

/** If there is no list to be had, the backend is closed. */
export async function createPeers(start: (report: Report) => PeerBackend): Promise<Peers> {
  let backend!: PeerBackend;
  const client = createFacade((report) => {
    backend = start(report);
    return backend;
  }, "on-demand");
  try {
    await backend.joined();
  } catch (error) {
    await client.close();
    throw error;
  }
  const { files } = backend;
  // Not a spread, which would freeze `status` and `circuits` as they are now.
  Reflect.deleteProperty(client, "buildCircuit");
  return Object.assign(client, {
    list: () => backend.list(),
    share: (file, options) => files.share(file, options),
    unshare: (hash) => files.unshare(hash),
    shared: () => files.shared(),
    download: (hash, options) => files.download(hash, options),
  } satisfies Partial<Peers>);
}
