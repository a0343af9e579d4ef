/** Keeps a verified directory for others to use, and builds no circuits of its own beyond one hop. */

import { MINUTE, SECOND, sleep } from "@tearless/base";
import type { Platform } from "@tearless/client";
import type { Directory } from "@tearless/directory";
import { DirectoryCache, DirectoryManager, Storage } from "@tearless/directory";
import type { Network } from "@tearless/netdoc";
import { Links } from "./links/links.ts";
import { Routes } from "./links/transport.ts";
import { chooseRelay } from "./path/choose.ts";

export interface MirrorOptions {
  readonly network: Network;
  readonly platform: Platform;
  /** Stops the mirror. */
  readonly signal: AbortSignal;
  onChange(directory: Directory): void;
  /** Something has failed, and will be tried again. */
  onError(error: unknown): void;
}

/** Runs until the signal aborts, whatever fails. */
export async function mirrorDirectory({ network, platform, signal, onChange, onError }: MirrorOptions): Promise<void> {
  const routes = new Routes(platform.routes);
  const links = new Links(routes, platform.clock, signal);
  const keeper = new DirectoryManager({
    network,
    role: "cache",
    clock: platform.clock,
    routes,
    cache: new DirectoryCache(new Storage(platform.store, network), network),
    signal,
    onChange,
    onError,
    openBootstrapCircuit: (server) => links.directoryCircuit(server),
    openCacheCircuit: (directory) =>
      links.directoryCircuit(chooseRelay({ directory, testing: network.testing }, "directory", [])),
  });
  for (let failures = 0; !signal.aborted; ) {
    try {
      // This starts afresh if the refreshes have failed for so long that the directory has expired.
      await keeper.current();
      failures = 0;
    } catch {
      // The keeper has reported it.
      failures++;
    }
    const longest = network.testing ? 2 * SECOND : 10 * MINUTE;
    await sleep(failures === 0 ? MINUTE : Math.min(longest, SECOND * 2 ** failures), signal).catch(() => {});
  }
}
