/** Builds the public API on a backend. It runs where the caller does. */

import { hasCode, TorError } from "@tearless/base";
import type { TorCircuit, TorClient } from "./api.ts";
import type { Backend, CircuitCommand } from "./backend.ts";
import { streamCalls } from "./calls.ts";
import type { CircuitInfo, ClientEvents, Report, Status } from "./reports.ts";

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
  if (!startUp) backend.ready().catch(() => {});

  function ownCircuit(built: CircuitInfo): TorCircuit {
    const { id } = built;
    let info = built;
    let changes = 0;
    const change = async (command: CircuitCommand): Promise<void> => {
      info = await backend.controlCircuit(command);
      // A kept connection leaves the circuit at the hop that was last when it was opened.
      changes++;
    };
    return {
      ...streamCalls(backend, () => ({ circuit: [id, changes] }), noteCarrier),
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
      ownCircuit(await backend.controlCircuit({ action: "build", hops: options?.hops, path: options?.path })),
    serve: async (handler, options) => (await import("./hosting.ts")).serve(backend, handler, options),
    listen: async (handler, options) => (await import("./hosting.ts")).listen(backend, handler, options),
    deleteServiceKey: async (name) => (await import("./hosting.ts")).deleteServiceKey(backend, name),
    ready: () => backend.ready(),
    newIdentity() {
      identity++;
      return backend.newIdentity();
    },
    async close() {
      for (const circuit of circuits.values()) report("circuit", { ...circuit, state: "closed" });
      report("status", { stage: "closed", progress: 0, message: "Closed." });
      await backend.close();
    },
  };
}
