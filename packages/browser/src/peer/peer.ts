/** `tearless/peer` for pages that load dist/ as it is, from their own origin or another. */

import type { ClientOptions } from "@tearless/client";
import type { JoinOptions, Peers, Relay, RelayOptions } from "@tearless/peer";
import { workerAt } from "../start-worker.ts";
import { joinFromPage, relayFromPage } from "./page-side.ts";

export * from "./public.ts";

const spawn = (): Worker => workerAt(new URL("./peer-worker.js", import.meta.url));

export function startRelay(options: ClientOptions & RelayOptions): Promise<Relay> {
  return relayFromPage(options, spawn);
}

export function joinPeers(options: ClientOptions & JoinOptions): Promise<Peers> {
  return joinFromPage(options, spawn);
}
