/** `joinPeers` in a page: it passes each call to a worker of its own. */

import { type ClientOptions, parseOptions } from "@tearless/client";
import type { JoinOptions, Peers } from "@tearless/peer";
import { checkJoinOptions, createPeers } from "@tearless/peer/facade";
import { workerBackend } from "../worker-backend.ts";
import { fileCalls } from "./file-calls.ts";
import { watchOwnRelays } from "./own-relays.ts";
import { peerLink } from "./peer-link.ts";

export async function joinFromPage(options: ClientOptions & JoinOptions, spawn: () => Worker): Promise<Peers> {
  const settings = { ...parseOptions(options, "joinPeers"), ...checkJoinOptions(options) };
  return createPeers((report) => {
    const link = peerLink(settings, spawn, (remote, webRtc, reports) => remote.join(settings, webRtc, reports), report);
    watchOwnRelays((fingerprint) => link.ask((remote) => remote.avoid(fingerprint)).catch(() => {}), link.closing);
    return {
      ...workerBackend(link),
      joined: () => link.ask((remote) => remote.joined()),
      list: () => link.ask((remote) => remote.list()),
      files: fileCalls(link),
    };
  });
}
