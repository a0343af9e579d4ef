/** The entry point for pages that load dist/ as it is, from their own origin or another. */

import type { ClientOptions, TorClient } from "@tearless/client";
import { createPageClient } from "./create-client.ts";
import { workerAt } from "./start-worker.ts";

export * from "./public.ts";

export function createClient(options: ClientOptions): TorClient {
  return createPageClient(options, () => workerAt(new URL("./tearless-worker.js", import.meta.url)));
}
