/** `tearless/peer` as bundlers get it. It differs from peer.ts in the name of the file, which users' builds copy. */

import type { ClientOptions } from "@tearless/client";
import type { JoinOptions, Peers, Relay, RelayOptions } from "@tearless/peer";
import { workerAt } from "../start-worker.ts";
import { joinFromPage, relayFromPage } from "./page-side.ts";

export * from "./public.ts";

// Vite and webpack copy a file that is named in exactly this form. It imports nothing, so they need not bundle it.
const spawn = (): Worker => workerAt(new URL("./peer-worker-whole.js?no-inline", import.meta.url));

export function startRelay(options: ClientOptions & RelayOptions): Promise<Relay> {
  return relayFromPage(options, spawn);
}

export function joinPeers(options: ClientOptions & JoinOptions): Promise<Peers> {
  return joinFromPage(options, spawn);
}
