/** Keeps the code for bridge routers out of what other clients load. */

import { TorError } from "@tearless/base";
import type { Entry } from "./first-hop.ts";
import type { BridgeRoutersOptions } from "./tor-bridges.ts";

export function loadedOnDemand(options: BridgeRoutersOptions): Entry {
  let entry: Entry | undefined;
  const load = async (): Promise<Entry> => {
    const { TorBridges } = await import("./tor-bridges.ts").catch((cause: unknown) => {
      throw new TorError("worker-failed", "The code for bridges did not load. Serve all of dist/, and reload.", {
        cause,
      });
    });
    entry ??= new TorBridges(options);
    return entry;
  };
  return {
    directoryCircuit: async (rules) => (await load()).directoryCircuit(rules),
    start: async (context, length) => (await load()).start(context, length),
  };
}
