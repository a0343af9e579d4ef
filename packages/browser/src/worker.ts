/** The worker's entry point. All protocol work runs here. */

import { Bridge } from "@tearless/circuits";
import type { WorkerSettings } from "@tearless/client";
import { Client } from "@tearless/client";
import type { TorOnions } from "@tearless/onion";
import { expose } from "comlink";
import { browserStore } from "./browser-store.ts";
import { sendReports } from "./report-port.ts";
import { openWebSocket } from "./websocket-stream.ts";
import { keepErrorsWhole } from "./wire-error.ts";
import { backendCalls } from "./worker-calls.ts";

let client: Client<TorOnions>;

const api = {
  ...backendCalls(() => client),

  start(settings: WorkerSettings, reports: MessagePort): void {
    const platform = {
      clock: () => Date.now(),
      routes: settings.bridges.map((line) => new Bridge(line, openWebSocket)),
      store: browserStore(),
      loadOnions: () => import("@tearless/onion"),
    };
    client = new Client(settings, platform, sendReports(reports));
  },
};

export type WorkerApi = typeof api;

keepErrorsWhole();
expose(api);
