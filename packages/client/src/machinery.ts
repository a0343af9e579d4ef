/** Wires together the parts that circuits come from: storage, links, guards, the directory and the builder. */

import type { Network } from "@tearless/netdoc";
import { BuildTimeout } from "./circuits/build-timeout.ts";
import { CircuitBuilder } from "./circuits/builder.ts";
import { Links } from "./circuits/links.ts";
import { DirectoryCache } from "./directory/cache.ts";
import { DirectoryKeeper } from "./directory/keeper.ts";
import { loadedOnDemand } from "./entry/on-demand.ts";
import type { FirstHops } from "./front/first-hops.ts";
import { Guards } from "./guards/guards.ts";
import { type PathRules, rulesAt } from "./path/constraints.ts";
import type { Platform } from "./platform.ts";
import type { Report } from "./reports.ts";
import { Routes } from "./routes.ts";
import { Storage } from "./storage/storage.ts";

export interface MachineryOptions {
  readonly network: Network;
  readonly platform: Platform;
  /** The client's own constraints. */
  readonly rules: PathRules;
  /** Stops all of it. */
  readonly signal: AbortSignal;
  readonly report: Report;
  onProgress(fraction: number): void;
}

export interface Machinery {
  readonly links: FirstHops;
  readonly keeper: DirectoryKeeper;
  readonly builder: CircuitBuilder;
  readonly storage: Storage;
  readonly timeout: BuildTimeout;
  /** Each is called when the keeper has a better directory. */
  readonly directoryListeners: Set<() => void>;
}

export function assemble({ network, platform, rules, signal, report, onProgress }: MachineryOptions): Machinery {
  const { clock, front } = platform;
  const storage = new Storage(platform.store, network);
  const routes = new Routes(platform.routes);
  const links: FirstHops = front ?? new Links(routes, clock, signal, () => keeper.isClockRight);
  const hasRouters = platform.routes.some(({ router }) => router);
  const entry = hasRouters ? loadedOnDemand({ routes: platform.routes, links, clock, signal }) : undefined;
  const guardRules = rulesAt(rules, "guard");
  const timeout = new BuildTimeout(storage);
  void timeout.load();
  const builder = new CircuitBuilder({
    guards: new Guards(storage, clock, undefined, !!front),
    entry,
    links,
    timeout,
    testing: network.testing,
    signal,
    report: (info) => report("circuit", info),
  });
  const directoryListeners = new Set<() => void>();
  const keeper = new DirectoryKeeper({
    network,
    role: "client",
    clock,
    routes,
    cache: new DirectoryCache(storage, network),
    signal,
    openBootstrapCircuit: (server, directory) => links.directoryCircuit(server, directory),
    openCacheCircuit: (directory) => builder.directoryCircuit(directory, guardRules),
    openSoleSource: entry && (() => entry.directoryCircuit(guardRules)),
    onProgress,
    onChange: ({ consensus: { validAfter, validUntil, relays } }, source) => {
      report("directory", { source, validAfter, validUntil, relayCount: relays.length });
      for (const listener of directoryListeners) queueMicrotask(listener);
    },
  });
  return { links, keeper, builder, storage, timeout, directoryListeners };
}
