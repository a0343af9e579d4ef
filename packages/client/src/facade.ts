/** Builds the public API on a backend. It runs where the caller does. */

import { hasCode, TorError } from "@tearless/base";
import { type CircuitCommand, type CircuitInfo, type IsolationOwner, makeIsolationKey } from "@tearless/circuits";
import { TorWebSocket, type WebSocketRequest, webFetch } from "@tearless/http";
import type { ClientEvents, Report, Status, StreamCalls, TorCircuit, TorClient, TorFetchInit } from "./api.ts";
import type { Backend } from "./backend.ts";
import { toConnection } from "./connection.ts";
import { checkName, listen, serve } from "./hosting.ts";

/** With `on-demand`, nothing is built before a call needs it. */
export function createFacade(start: (report: Report) => Backend, startUp?: "on-demand"): TorClient {
  const listeners: Record<keyof ClientEvents, Set<(value: never) => void>> = {
    status: new Set(),
    circuit: new Set(),
    directory: new Set(),
  };
  const circuits = new Map<number, CircuitInfo>();
  const carriers = new WeakMap<Response, CircuitInfo>();
  const noteCarrier = (response: Response, circuit: CircuitInfo): unknown => carriers.set(response, circuit);
  let identity = 0;
  let status: Status = { stage: "starting", progress: 0, message: "Starting." };

  const report: Report = (name, value: ClientEvents[keyof ClientEvents]) => {
    if (status.stage === "closed") return;
    if ("stage" in value) status = value;
    else if ("state" in value && value.state === "closed") circuits.delete(value.id);
    else if ("state" in value) circuits.set(value.id, value);
    // Each on its own, so that one that throws disturbs neither the others nor the client.
    for (const listener of listeners[name])
      queueMicrotask(() => listeners[name].has(listener) && listener(value as never));
  };
  const backend = start(report);
  if (!startUp) backend.invoke("ready").catch(() => {});

  function ownCircuit(built: CircuitInfo): TorCircuit {
    const { id } = built;
    let info = built;
    let changes = 0;
    const change = async (command: CircuitCommand): Promise<void> => {
      info = await backend.invoke("controlCircuit", command);
      changes++;
    };
    return {
      ...streamCalls(backend, () => ({ circuit: { id, changes } }), noteCarrier),
      get info() {
        return info;
      },
      extend: (relay) => change({ action: "extend", id, relay }),
      truncate: (hops) => change({ action: "truncate", id, hops }),
      destroy: () =>
        change({ action: "destroy", id }).catch((error: unknown) => {
          if (!hasCode(error, "circuit-destroyed", "client-closed")) throw error;
          info = { ...info, state: "closed" };
        }),
    };
  }

  return {
    ...streamCalls(backend, () => ({ identity }), noteCarrier),
    get status() {
      return status;
    },
    get circuits() {
      return [...circuits.values()];
    },
    circuitOf: (response) => carriers.get(response),
    on(name, listener) {
      if (!Object.hasOwn(listeners, name))
        throw new TorError("bad-argument", `The events are: ${Object.keys(listeners).join(", ")}.`);
      listeners[name].add(listener);
      return () => void listeners[name].delete(listener);
    },
    buildCircuit: async (options) =>
      ownCircuit(await backend.invoke("controlCircuit", { action: "build", hops: options?.hops, path: options?.path })),
    serve: (handler, options) => serve(backend, handler, options),
    listen: (handler, options) => listen(backend, handler, options),
    deleteServiceKey: async (name) => backend.invoke("deleteServiceKey", checkName(name)),
    ready: () => backend.invoke("ready"),
    newIdentity() {
      identity++;
      return backend.invoke("newIdentity");
    },
    async close() {
      for (const circuit of circuits.values()) report("circuit", { ...circuit, state: "closed" });
      report("status", { stage: "closed", progress: 0, message: "Closed." });
      await backend.close();
    },
  };
}

/** The four calls that open streams, for a whole client or for one circuit. Each gets its isolation key here. */
function streamCalls(
  backend: Backend,
  currentOwner: () => IsolationOwner,
  onResponse: (response: Response, circuit: CircuitInfo) => void,
): StreamCalls {
  const fetch = webFetch<CircuitInfo, { owner: IsolationOwner; path: TorFetchInit["path"] }>(
    async ({ isolation, ...request }, call) =>
      backend.fetch({
        ...request,
        isolation: makeIsolationKey(call?.owner ?? currentOwner(), { isolation, path: call?.path }),
      }),
    onResponse,
  );
  return {
    fetch: (input, init) => fetch(input, init, { owner: currentOwner(), path: init?.path }),
    async connect(options) {
      const { host, port, tls, signal } = options ?? {};
      const isolationKey = makeIsolationKey(currentOwner(), options);
      return toConnection(await backend.connect({ host, port, tls, isolationKey }, signal), signal);
    },
    resolve: async (name, options) =>
      backend.invoke("resolve", { name, isolationKey: makeIsolationKey(currentOwner(), options) }, options?.signal),
    webSocket(url, options) {
      const owner = currentOwner();
      const path = typeof options === "object" && options && "path" in options ? options.path : undefined;
      const open = async ({ isolation, ...request }: WebSocketRequest, signal: AbortSignal) =>
        backend.webSocket({ ...request, isolation: makeIsolationKey(owner, { isolation, path }) }, signal);
      return new TorWebSocket(open, url, options);
    },
  };
}
