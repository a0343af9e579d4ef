/** The entry point that bundlers get. Its worker is one file, because not all of them can split a worker. */

import type { ClientOptions, TorClient } from "@tearless/client";
import { createPageClient } from "./create-client.ts";

export * from "./public.ts";

// Vite, webpack and Parcel look for exactly this form.
const spawn = (): Worker => new Worker(new URL("./tearless-worker-whole.js", import.meta.url), { type: "module" });

export function createClient(options: ClientOptions): TorClient {
  return createPageClient(options, spawn);
}
