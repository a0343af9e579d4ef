/** The worker's entry point. All protocol work runs here. */

import { onAbort } from "@tearless/base";
import {
  type CircuitCommand,
  type CircuitInfo,
  Client,
  type ConnectRequest,
  type DnsRecord,
  type HostRequest,
  type OpenConnection,
  type OpenService,
} from "@tearless/client";
import { Bridge, type WorkerSettings } from "@tearless/client/bridge";
import type { FetchRequest, FetchResponse, WebSocketRequest } from "@tearless/http";
import type { TorOnions } from "@tearless/onion/adapter";
import { expose } from "comlink";
import { browserStore } from "./browser-store.ts";
import { portStream, pump, splice } from "./port-stream.ts";
import { openWebSocket } from "./websocket-stream.ts";
import { keepErrorsWhole } from "./wire-error.ts";

export type WireRequest = Omit<FetchRequest, "body" | "signal"> & { body: Blob | MessagePort | undefined };
export type WireResponse = Omit<FetchResponse<CircuitInfo>, "body"> & { hasBody: boolean };

let client: Client<TorOnions>;

/** Each call that can take long comes with a port. Its data flows there, and the page closes it to abort. */
const api = {
  /** An answer shows that the worker's script has loaded. */
  hello: (): true => true,

  start(settings: WorkerSettings, reports: MessagePort): void {
    const platform = {
      clock: () => Date.now(),
      routes: settings.bridges.map((line) => new Bridge(line, openWebSocket)),
      store: browserStore(),
      loadOnions: () => import("@tearless/onion/adapter"),
    };
    client = new Client(settings, platform, (name, value) => reports.postMessage([name, value]));
  },

  ready: (): Promise<void> => client.ready(),

  newIdentity: (): Promise<void> => client.newIdentity(),

  controlCircuit: (command: CircuitCommand): Promise<CircuitInfo> => client.controlCircuit(command),

  deleteServiceKey: (name: string): Promise<void> => client.deleteServiceKey(name),

  async host(request: HostRequest, port: MessagePort): Promise<Omit<OpenService, "close">> {
    return (await import("./service-port.ts")).hostForPage(client, request, port);
  },

  async fetch(request: WireRequest, port: MessagePort): Promise<WireResponse> {
    const call = portStream(port);
    const upload = request.body instanceof MessagePort ? portStream(request.body) : request.body;
    // The port also closes after a whole body, which must not count as an abort.
    const aborting = new AbortController();
    const stopListening = onAbort(call.signal, (reason) => aborting.abort(reason));
    const { body, ...head } = await client.fetch({ ...request, body: upload, signal: aborting.signal });
    stopListening();
    if (body) void pump(body, call);
    return { ...head, hasBody: !!body };
  },

  async connect(request: ConnectRequest, port: MessagePort): Promise<Omit<OpenConnection, "stream">> {
    const call = portStream(port);
    const { stream, ...facts } = await client.connect(request, call.signal);
    splice(stream, call);
    return facts;
  },

  resolve(name: string, scope: string, port: MessagePort): Promise<DnsRecord[]> {
    return client.resolve(name, scope, portStream(port).signal);
  },

  /** Serves the session on `sessionPort`, and returns the subprotocol. */
  async webSocket(request: WebSocketRequest, sessionPort: MessagePort, port: MessagePort): Promise<string> {
    const { signal } = portStream(port);
    onAbort(signal, () => sessionPort.close());
    const { protocol, session } = await client.webSocket(request, signal);
    expose(session, sessionPort);
    return protocol;
  },
};

export type WorkerApi = typeof api;

keepErrorsWhole();
expose(api);
