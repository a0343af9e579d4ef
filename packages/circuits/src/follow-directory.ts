/** Keeps a verified directory for others to use, as a WebSocket bridge does. It builds no circuit beyond one hop. */

import { type Clock, MINUTE, onAbort, type Store } from "@tearless/base";
import { type Directory, DirectoryCache, DirectoryManager, fallbacksOf, NetworkStorage } from "@tearless/directory";
import type { Network } from "@tearless/netdoc";
import { LinkManager } from "./links/links.ts";
import { type Transport, Transports } from "./links/transport.ts";
import { chooseRelay } from "./path/choose.ts";

export interface FollowOptions {
  readonly network: Network;
  readonly clock: Clock;
  readonly transports: readonly Transport[];
  readonly store?: Store | undefined;
  readonly signal: AbortSignal;
  onChange(directory: Directory): void;
  /** Something has failed, and will be tried again. */
  onError(error: unknown): void;
}

/** Runs until the signal aborts, whatever fails. */
export function followDirectory(options: FollowOptions): void {
  const { network, clock, store, signal, onChange, onError } = options;
  if (signal.aborted) return;
  const transports = new Transports(options.transports);
  const links = new LinkManager({ transports, clock, signal });
  const manager = new DirectoryManager({
    network,
    role: "cache",
    clock,
    cache: new DirectoryCache(new NetworkStorage(store, network), network),
    bundles: transports,
    relays: {
      bootstrapRelays: () => fallbacksOf(network).map((server) => () => links.directoryCircuit(server)),
      directoryCircuit: (directory) =>
        links.directoryCircuit(chooseRelay({ directory, testing: network.testing }, "directory", [])),
    },
    signal,
    onError,
  });
  manager.onChange(onChange);
  void manager.refresh();
  // No caller asks for the directory, and so would show that the device has slept.
  const timer = setInterval(() => manager.catchUp(), MINUTE);
  onAbort(signal, () => clearInterval(timer));
}
