/** The bridge's server, from start to stop. It knows nothing of Tor: it is told what to dial and what to serve. */

import { deferred, type Endpoint, MINUTE, SECOND } from "@tearless/base";
import { type Network, publicNetwork } from "@tearless/netdoc";
import type { Logger } from "pino";
import { type BridgeDirectory, BundleStore } from "./bundle.ts";
import { Limiter } from "./limits/limiter.ts";
import { MemoryBudget } from "./limits/memory-budget.ts";
import { OpenFiles } from "./limits/open-files.ts";
import { RelayLimiter } from "./limits/relay-limiter.ts";
import { Listener } from "./listener.ts";
import { openPeerService, type PeerService } from "./peers/service.ts";
import { createLog, describeError } from "./reporting/log.ts";
import { Metrics } from "./reporting/metrics.ts";
import type { RouterParts, TorBridgeRouter } from "./router.ts";
import { dialForRouter } from "./router-dial.ts";
import { BridgeRoutes } from "./routes.ts";
import { addressKey, inRanges } from "./settings/addresses.ts";
import { type Settings, settingsOf, type UncheckedOptions } from "./settings/options.ts";

/** How long tunnels and downloads get to end by themselves when the bridge stops. */
const GRACE = 2 * SECOND;

export interface BridgeServer {
  /** `ws://HOST:PORT`, or `wss:` with TLS. */
  readonly url: string;
  /** With `peers`: the key that signs the peer list. */
  readonly listKey: string | undefined;
  readonly peers: Pick<PeerService, "router"> | undefined;
  /** The ORPorts of the open tunnels. */
  dialled(): Endpoint[];
  /** The targets apply at once. It resolves when the bundle is served; without one, the last one stays. */
  publish(directory: BridgeDirectory): Promise<void>;
  close(): Promise<void>;
}

/** What the bridge's other parts use of the server. */
export interface ServerInternals extends BridgeServer {
  readonly metrics: Metrics;
  readonly dialForRouter: RouterParts["dial"];
  /** WebSockets to /router end there from now on. */
  attach(router: Pick<TorBridgeRouter, "accept" | "stats">): void;
}

export async function startBridgeServer(options: UncheckedOptions = {}): Promise<BridgeServer> {
  const settings = settingsOf(options);
  const { url, listKey, peers, dialled, publish, close } = await serve(settings, createLog(settings.logLevel));
  return { url, listKey, peers, dialled, publish, close };
}

export async function serve(settings: Settings, log: Logger, network?: Network): Promise<ServerInternals> {
  const onError = (error: unknown): void => log.error(describeError(error), "Cannot serve a connection");
  const limiter = new Limiter(settings.limits);
  const relayLimiter = new RelayLimiter(settings.limits);
  const budget = new MemoryBudget(settings.limits.bufferedBytes);
  const bundles = new BundleStore();
  const metrics: Metrics = new Metrics({
    sockets: () => listener.sockets,
    tunnels: () => routes.tunnels.size,
    downloads: () => routes.downloads.size,
    bufferedBytes: () => budget.total,
    validUntil: () => bundles.current?.validUntil ?? 0,
  });
  const peers =
    settings.peers &&
    (await openPeerService({
      ...settings.peers,
      network: network ?? publicNetwork(),
      limits: settings.limits,
      metrics,
      log,
    }));
  const openFiles: OpenFiles = new OpenFiles(log, () => listener.sockets + routes.dialled.size);
  const routes = new BridgeRoutes({
    settings,
    limiter,
    relayLimiter,
    budget,
    openFiles,
    bundles,
    metrics,
    peers,
    onError,
  });
  const listener = new Listener(settings, {
    onSocket(peer) {
      // Sockets that make no request can use up the reserve too.
      openFiles.checkShortage();
      const release = limiter.acceptSocket(inRanges(peer, settings.trustProxy) ? undefined : addressKey(peer));
      if (!release) metrics.refused("sockets");
      return release;
    },
    onRequest: (incoming) => routes.handle(incoming),
    onError,
  });
  const url = await listener.listen().catch(async (error: unknown) => {
    await peers?.close();
    throw error;
  });
  const sweeper = setInterval(() => {
    limiter.sweep();
    relayLimiter.sweep();
    peers?.sweep();
  }, MINUTE);

  async function stop(): Promise<void> {
    clearInterval(sweeper);
    bundles.close();
    const drained = routes.drain();
    const grace = deferred();
    const timer = setTimeout(grace.resolve, GRACE);
    await Promise.race([drained, grace.promise]);
    clearTimeout(timer);
    for (const tunnel of routes.tunnels) tunnel.destroy();
    await Promise.all([listener.close(), drained]);
    await peers?.close();
  }

  let stopped: Promise<void> | undefined;
  return {
    url,
    listKey: peers?.listKey,
    peers,
    metrics,
    dialled: () => [...routes.dialled],
    dialForRouter: (endpoint, signal) => dialForRouter({ targets: routes.targets, relayLimiter }, endpoint, signal),
    attach({ accept, stats }) {
      routes.acceptLink = accept;
      metrics.watchRouter(stats);
    },
    async publish({ targets, bundle }) {
      routes.targets = targets;
      if (bundle) await bundles.replace(bundle);
    },
    close() {
      stopped ??= stop();
      return stopped;
    },
  };
}
