/**
 * The entry point `tearless/bridge`: the server and perhaps an onion router, fed with a verified directory. Its types
 * import nothing, so this file alone gives its declarations.
 */

import { deferred, TorError } from "@tearless/base";
import { parseNetwork, publicNetwork } from "@tearless/netdoc";
import { feedDirectory } from "./directory-feed.ts";
import { createLog, describeError } from "./reporting/log.ts";
import { openRouter, routerAddressOf, type TorBridgeRouter } from "./router.ts";
import { serve } from "./server.ts";
import { liftedForTesting, settingsOf } from "./settings/options.ts";

/** A connection is a tunnel or a download of the directory, and a request asks for one. `Infinity` lifts a limit. */
export interface BridgeLimits {
  connections: number;
  connectionsPerAddress: number;
  /** A minute. */
  requestRate: number;
  requestRatePerAddress: number;
  /** A second, both directions together. */
  byteRate: number;
  byteRatePerAddress: number;
  /** That all tunnels together may hold in memory. */
  bufferedBytes: number;
  /** Tunnels to one relay's IP address. On a testing network, this and the next three are off unless given. */
  connectionsPerRelay: number;
  /** A minute. */
  requestRatePerRelay: number;
  /** How many of those may come at once. */
  requestBurstPerRelay: number;
  /** The percentage of each limit for a relay that one address may use. */
  relayShare: number;
  /** Listed peers, at all the bridges that share a Redis. The list holds 50,000 at most. */
  peers: number;
  /** On a testing network, this and the next two are off unless given. */
  peersPerAddress: number;
  /** Calls to peers at once. */
  callsPerAddress: number;
  /** A minute. */
  callRatePerAddress: number;
}

/** In milliseconds. */
export interface BridgeTimeouts {
  /** From accepting a socket to the end of its request, the TLS handshake included. */
  request: number;
  /** For a relay to accept the TCP connection. */
  connect: number;
  /** For a tunnel to move a byte. */
  idle: number;
  /** Between pings. */
  ping: number;
  /** For a download of the directory to move a byte. */
  stall: number;
  /** For a whole download of the directory. */
  download: number;
}

export interface BridgePeerOptions {
  /** `redis://` or `rediss://`. Bridges with the same Redis database act as one. Default: the state is in memory. */
  redis?: string | undefined;
  /** Keys are kept in its folder `peers`. With neither this nor Redis, each start has a new list key. */
  dataDirectory?: string | undefined;
}

export interface BridgeServerOptions {
  /** `HOST:PORT`, where the host is an IP address or `localhost`. Default: a free port of 127.0.0.1. */
  listen?: string | undefined;
  /** The pages that may use the bridge, or `*` for all. Default: loopback origins. */
  origins?: readonly string[] | undefined;
  /** PEM text. */
  tls?: { cert: string; key: string } | undefined;
  /** Address ranges of the proxies whose X-Forwarded-For is believed. */
  trustProxy?: readonly string[] | undefined;
  /** Address ranges that may read /metrics, beside this machine. */
  metricsFrom?: readonly string[] | undefined;
  /** Runs a peer network: the list, signalling, and a router for peers. */
  peers?: boolean | BridgePeerOptions | undefined;
  limits?: Partial<BridgeLimits> | undefined;
  timeouts?: Partial<BridgeTimeouts> | undefined;
  /** Default: `info`. */
  logLevel?: "info" | "warn" | "error" | "silent" | undefined;
}

export interface RouterOptions {
  /** Where its keys are kept. */
  dataDirectory: string;
  /** This machine's public IPv4 address. Default: the one that the bridge listens on, if that is public. */
  address?: string | undefined;
}

export interface BridgeOptions extends BridgeServerOptions {
  /** torrc text. Default: the public Tor network. */
  network?: string | undefined;
  /** Makes the bridge an onion router too, which clients that know its fingerprint use as their first hop. */
  router?: RouterOptions | undefined;
}

export interface Bridge {
  /** `ws://HOST:PORT`, or `wss:` with TLS. */
  readonly url: string;
  /** Of its onion router, if it is one. A client's bridge line is the URL, a space and this. */
  readonly fingerprint: string | undefined;
  /** With `peers`: the key that signs the peer list, for clients to pin. */
  readonly listKey: string | undefined;
  /** Resolves when the first bundle is served. The bridge keeps trying, so it rejects only on `close`. */
  ready(): Promise<void>;
  close(): Promise<void>;
}

/** Resolves once it listens. docs/reference/bridge.md describes it. */
export async function startBridge(options: BridgeOptions = {}): Promise<Bridge> {
  const { network: torrc, ...serverOptions } = options;
  // So that a limit or a timeout cannot be declared above and have no default.
  const settings = settingsOf(serverOptions) satisfies { limits: BridgeLimits; timeouts: BridgeTimeouts };
  const network = torrc === undefined ? publicNetwork() : parseNetwork(torrc);
  if (network.testing) Object.assign(settings.limits, liftedForTesting(options.limits));
  const log = createLog(settings.logLevel);
  const host = settings.router && routerAddressOf(settings, network);
  const server = await serve(settings, log, network);
  let router: TorBridgeRouter | undefined;
  if (settings.router && host) {
    router = await openRouter({
      network,
      dataDirectory: settings.router.dataDirectory,
      ipv4: { host, port: Number(new URL(server.url).port || (settings.tls ? 443 : 80)) },
      queuedBytes: settings.limits.bufferedBytes,
      log,
      dial: server.dialForRouter,
    }).catch(async (error: unknown) => {
      await server.close();
      throw error;
    });
    server.attach(router);
  }
  const ready = deferred();
  let closed = false;
  let stopped: Promise<void> | undefined;

  const feed = feedDirectory({
    network,
    onDirectory: router?.update,
    async publish(directory) {
      await server.publish(directory);
      if (!directory.bundle || closed) return;
      const { bytes, validUntil } = directory.bundle;
      const facts = { orPorts: directory.targets.size, bytes: bytes.length, validUntil: new Date(validUntil) };
      log.info(facts, "Serving a new directory");
      ready.resolve();
    },
    onError(error) {
      server.metrics.directoryFailed();
      log.warn(describeError(error), "Cannot update the directory");
    },
  });
  log.info("Started");

  return {
    url: server.url,
    fingerprint: router?.fingerprint,
    listKey: server.listKey,
    ready: () => ready.promise,
    close() {
      if (!closed) {
        closed = true;
        log.info("Stopping");
        ready.reject(new TorError("directory-unavailable", "The bridge was closed before it had a directory."));
        feed.close();
      }
      stopped ??= server.close().finally(() => router?.close());
      return stopped;
    },
  };
}
