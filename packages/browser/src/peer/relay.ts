/** `startRelay` in a page: the relay runs in a worker of its own. */

import { type ClientOptions, parseOptions } from "@tearless/client";
import type { Relay, RelayOptions, RelayStatistics } from "@tearless/peer";
import { checkPeerOptions } from "@tearless/peer/facade";
import { noteOwnRelay } from "./own-relays.ts";
import { peerLink } from "./peer-link.ts";

export async function relayFromPage(options: ClientOptions & RelayOptions, spawn: () => Worker): Promise<Relay> {
  const { bandwidth, circuits } = options ?? {};
  const settings = { ...parseOptions(options, "startRelay"), ...checkPeerOptions(options), bandwidth, circuits };
  let fingerprint = "";
  const link = peerLink(
    settings,
    spawn,
    async (remote, webRtc) => {
      fingerprint = await remote.startRelay(settings, webRtc);
    },
    () => {},
  );
  await link.ask(async () => noteOwnRelay(fingerprint));

  let stopped: Promise<RelayStatistics> | undefined;
  return {
    fingerprint,
    stats: () => stopped ?? link.ask((remote) => remote.relayStats()),
    async stop() {
      stopped ??= link.ask((remote) => remote.stopRelay()).finally(link.close);
      await stopped;
    },
  };
}
