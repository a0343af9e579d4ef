/** Builds the public API of `joinPeers` on a backend. It runs where the caller does. */

import { createFacade, type Report } from "@tearless/client";
import type { Peers } from "../api.ts";
import type { PeerBackend } from "./backend.ts";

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
