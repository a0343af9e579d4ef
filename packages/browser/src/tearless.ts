/**
 * The entry point for pages that load dist/ as it is, from their own origin or another. This package has all of the
 * browser's I/O. `createClient` returns at once, and the client runs in a worker, so that cryptography never holds up
 * the page. Calls cross to it as messages, and bodies and streams over ports. The worker gives the client its platform:
 * WebSockets to the bridge, and IndexedDB as its store. Workers have no WebRTC, so for peers the page runs each
 * connection and passes its events on (peer/). downloads/ needs only a `fetch`, and keeps what it gets in IndexedDB.
 */

import type { ClientOptions, TorClient } from "@tearless/client";
import { createPageClient } from "./create-client.ts";
import { workerAt } from "./start-worker.ts";

export * from "./public.ts";

export function createClient(options: ClientOptions): TorClient {
  return createPageClient(options, () => workerAt(new URL("./tearless-worker.js", import.meta.url)));
}
