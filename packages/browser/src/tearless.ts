/** The entry point for pages that load dist/ as it is, from their own origin or another. */

import { type ClientOptions, parseOptions } from "@tearless/client/bridge";
import { createFacade, type TorClient } from "@tearless/client/facade";
import { workerFromText } from "./start-worker.ts";
import { workerBackend } from "./worker-backend.ts";

export * from "./public.ts";

function spawn(): Worker {
  const url = new URL("./tearless-worker.js", import.meta.url);
  if (url.origin === location.origin) return new Worker(url, { type: "module" });
  // A worker's own script must be of the page's origin, but it may import from any other.
  return workerFromText(`import ${JSON.stringify(url.href)};`);
}

export function createClient(options: ClientOptions): TorClient {
  const settings = parseOptions(options);
  return createFacade((report) => workerBackend(settings, spawn, report));
}
