/** `createClient` in a page, given the way to start its worker. */

import { type ClientOptions, createFacade, parseOptions, type TorClient } from "@tearless/client";
import type { WorkerApi } from "./worker.ts";
import { workerBackend } from "./worker-backend.ts";
import { workerLink } from "./worker-link.ts";

export function createPageClient(options: ClientOptions, spawn: () => Worker): TorClient {
  const settings = parseOptions(options);
  const script = { spawn, source: () => import("./worker-source.ts") };
  return createFacade((report) =>
    workerBackend(workerLink<WorkerApi>(script, (remote, reports) => remote.start(settings, reports), report)),
  );
}
