/** `tearless/peer` as bundlers get it. Its worker is one file, because not all of them can split a worker. */

import type { ClientOptions } from "@tearless/client";
import type { JoinOptions, Peers, Relay, RelayOptions } from "@tearless/peer";
import { joinFromPage } from "./join.ts";
import { relayFromPage } from "./relay.ts";

export * from "./public.ts";

// Vite, webpack and Parcel look for exactly this form.
const spawn = (): Worker => new Worker(new URL("./peer-worker-whole.js", import.meta.url), { type: "module" });

export function startRelay(options: ClientOptions & RelayOptions): Promise<Relay> {
  return relayFromPage(options, spawn);
}

export function joinPeers(options: ClientOptions & JoinOptions): Promise<Peers> {
  return joinFromPage(options, spawn);
}
