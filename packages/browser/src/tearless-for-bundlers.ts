/** The entry point that bundlers get. It differs from tearless.ts in the name of the file, which users' builds copy. */

import type { ClientOptions, TorClient } from "@tearless/client";
import { createPageClient } from "./create-client.ts";
import { workerAt } from "./start-worker.ts";

export * from "./public.ts";

// Vite and webpack copy a file that is named in exactly this form. It imports nothing, so they need not bundle it.
// The query keeps Vite from making a `data:` URL of it, which no strict policy allows as a worker.
const spawn = (): Worker => workerAt(new URL("./tearless-worker-whole.js?no-inline", import.meta.url));

export function createClient(options: ClientOptions): TorClient {
  return createPageClient(options, spawn);
}
