/** The entry point that bundlers get. Its worker is one file, because not all of them can split a worker. */

import { type ClientOptions, parseOptions } from "@tearless/client/bridge";
import { createFacade, type TorClient } from "@tearless/client/facade";
import { workerBackend } from "./worker-backend.ts";

export * from "./public.ts";

// Vite, webpack and Parcel look for exactly this form.
const spawn = (): Worker => new Worker(new URL("./tearless-worker-whole.js", import.meta.url), { type: "module" });

export function createClient(options: ClientOptions): TorClient {
  const settings = parseOptions(options);
  return createFacade((report) => workerBackend(settings, spawn, report));
}
