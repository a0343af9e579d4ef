/** The worker's entry point. All protocol work runs here. */

import { WebSocketBridge } from "@tearless/circuits";
import { type Backend, Client, localBackend, type WorkerSettings } from "@tearless/client";
import { expose } from "comlink";
import { browserStore } from "./browser-store.ts";
import { sendReports } from "./report-port.ts";
import { openWebSocket } from "./websocket-stream.ts";
import { keepErrorsWhole } from "./wire-error.ts";
import { backendCalls } from "./worker-calls.ts";

let backend: Backend;

const api = {
  ...backendCalls(() => backend),

  start(settings: WorkerSettings, reports: MessagePort): void {
    const platform = {
      clock: () => Date.now(),
      transports: settings.bridges.map((line) => new WebSocketBridge(line, openWebSocket)),
      store: browserStore(),
    };
    backend = localBackend(new Client(settings, platform, sendReports(reports)));
  },
};

export type WorkerApi = typeof api;

keepErrorsWhole();
expose(api);
