/** Follows the Tor network's directory, and tells the server what to serve and whom it may dial. */

import {
  type Bytes,
  type Endpoint,
  formatEndpoint,
  formatIp,
  isPrivateIp,
  Mutex,
  parseIp,
  TorError,
} from "@tearless/base";
import { followDirectory } from "@tearless/circuits";
import { bundleOf, type Directory, encodeBundle } from "@tearless/directory";
import type { DirectoryServer, Network } from "@tearless/netdoc";
import { dialTcp } from "@tearless/node";
import type { BridgeDirectory } from "./bundle.ts";

export interface FeedOptions {
  readonly network: Network;
  /** The directory is published once this has taken it. */
  readonly onDirectory?: ((directory: Directory) => Promise<void>) | undefined;
  publish(directory: BridgeDirectory): Promise<void>;
  onError(error: unknown): void;
}

/** Even a signed consensus must not open the way to the bridge's own machine or network. */
function mayDial(network: Network, { host, port }: Endpoint): boolean {
  const address = parseIp(host);
  return !!address && port > 0 && (network.testing || !isPrivateIp(address));
}

function canonicalText({ host, port }: Endpoint): string {
  return formatEndpoint({ host: formatIp(parseIp(host) as Bytes), port });
}

export function targetsOf(network: Network, relays: readonly DirectoryServer[]): Set<string> {
  const endpoints = [...network.authorities, ...relays].flatMap(({ ipv4, ipv6 }) => (ipv6 ? [ipv4, ipv6] : [ipv4]));
  return new Set(endpoints.filter((endpoint) => mayDial(network, endpoint)).map(canonicalText));
}

export function feedDirectory({ network, onDirectory, publish, onError }: FeedOptions): { close(): void } {
  const mutex = new Mutex();
  const closing = new AbortController();
  publish({ targets: targetsOf(network, []) }).catch(onError);
  followDirectory({
    network,
    clock: Date.now,
    transports: [
      {
        async dial(endpoint, signal) {
          if (mayDial(network, endpoint)) return dialTcp(endpoint, signal);
          throw new TorError("private-address", "The directory lists a relay at a private address.");
        },
      },
    ],
    signal: closing.signal,
    onError,
    onChange(directory) {
      const { relays, freshUntil, validUntil } = directory.consensus;
      const bundle = { bytes: encodeBundle(bundleOf(directory)), freshUntil, validUntil };
      const targets = targetsOf(network, relays);
      // One after another, so that an older directory is never published last.
      const updated = mutex.run(undefined, async () => onDirectory?.(directory)).catch(onError);
      updated.then(() => publish({ targets, bundle })).catch(onError);
    },
  });
  return { close: () => closing.abort(new TorError("client-closed", "The bridge has stopped.")) };
}
