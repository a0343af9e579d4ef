/** Wires together the parts that circuits come from: storage, links, guards, the directory and the builder. */

import type { FirstHops } from "@tearless/circuits";
import {
  BuildTimeout,
  CircuitBuilder,
  Guards,
  Links,
  loadedOnDemand,
  type PathRules,
  Routes,
  rulesAt,
} from "@tearless/circuits";
import { DirectoryCache, DirectoryManager, Storage } from "@tearless/directory";
import type { Network } from "@tearless/netdoc";
import type { Platform } from "./platform.ts";
import type { Report } from "./reports.ts";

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
  readonly keeper: DirectoryManager;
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
  const keeper = new DirectoryManager({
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
