/** Decides each request, and keeps the tunnels and downloads that it lets through. */

import { type ByteStream, type Bytes, type Endpoint, formatEndpoint, parseEndpoint, SECOND } from "@tearless/base";
import { LIST_PATH, SIGNAL_PATH } from "@tearless/peer/wire";
import { WebSocketServer } from "ws";
import type { BundleStore, EncodedBundle } from "./bundle.ts";
import { type Download, sendBundle, sendList, sendPreflight } from "./download.ts";
import { localEnd, type OpenFarEnd, type TcpOptions, tcpEnd } from "./far-end.ts";
import { PIECE } from "./frame-monitor.ts";
import type { Limiter } from "./limits/limiter.ts";
import type { MemoryBudget } from "./limits/memory-budget.ts";
import type { OpenFiles } from "./limits/open-files.ts";
import type { RelayLimiter } from "./limits/relay-limiter.ts";
import { READABLE_BY_ALL, RETRY_WHEN_FULL, type Refusal, sendRefusal, sendText } from "./limits/replies.ts";
import type { IncomingRequest } from "./listener.ts";
import type { PeerService } from "./peers/service.ts";
import { type Metrics, mayReadMetrics } from "./reporting/metrics.ts";
import { addressKey, allowsOrigin, visitorAddress } from "./settings/addresses.ts";
import type { Settings } from "./settings/options.ts";
import { MAX_MESSAGE_SIZE, WebSocketTunnel } from "./tunnel.ts";

const RELAY_PATH = "/relay/";
const ROUTER_PATH = "/router";
const PEER_PATHS = [LIST_PATH, SIGNAL_PATH, "peers/router"].map((path) => `/${path}`);
const STOPPING: Refusal = { reason: "stopping", retryAfter: 5 * SECOND };
const NO_PEER_STATE: Refusal = { reason: "no-peer-state", retryAfter: SECOND };
const OUT_OF_FILES: Refusal = { reason: "open-files", retryAfter: RETRY_WHEN_FULL };
const NO_DIRECTORY: Refusal = { reason: "no-directory", retryAfter: SECOND };

/** Only an IP address parses, so no request can cause a DNS look-up. */
export function parseTarget(text: string): Endpoint | undefined {
  try {
    return parseEndpoint(decodeURIComponent(text));
  } catch {
    return undefined;
  }
}

interface TunnelOptions {
  /** Counts the tunnel against a further limit, and returns the function that releases that. */
  claim?(): () => void;
  mayIdle?: boolean;
}

export interface RouteParts {
  settings: Settings;
  limiter: Limiter;
  relayLimiter: RelayLimiter;
  budget: MemoryBudget;
  openFiles: OpenFiles;
  bundles: BundleStore;
  metrics: Metrics;
  peers: PeerService | undefined;
  onError(error: unknown): void;
}

export class BridgeRoutes {
  targets: ReadonlySet<string> = new Set();
  /** The onion router, once there is one. It is not told the visitor's address. */
  acceptLink: ((stream: ByteStream) => void) | undefined;
  readonly tunnels = new Set<WebSocketTunnel>();
  /** The ORPort of each tunnel that has one. */
  readonly dialled = new Set<Endpoint>();
  readonly downloads = new Set<Promise<void>>();
  readonly #parts: RouteParts;
  readonly #webSockets: WebSocketServer;
  readonly #tcpOptions: TcpOptions;
  #stopping = false;

  constructor(parts: RouteParts) {
    this.#parts = parts;
    const options = {
      noServer: true,
      clientTracking: false,
      perMessageDeflate: false,
      maxPayload: MAX_MESSAGE_SIZE,
      // Each piece of a message costs memory beyond its bytes. Both allow the largest message in pieces of 256 bytes.
      maxFragments: MAX_MESSAGE_SIZE / PIECE,
      maxBufferedChunks: MAX_MESSAGE_SIZE / PIECE,
    };
    this.#webSockets = new WebSocketServer(options);
    this.#tcpOptions = {
      connectTimeout: parts.settings.timeouts.connect,
      readSize: () => parts.budget.readSize,
      onOutOfFiles: () => parts.openFiles.logShortage(),
    };
  }

  handle(incoming: IncomingRequest): void {
    const refusal = this.#route(incoming);
    if (!refusal) return;
    this.#parts.metrics.refused(refusal.reason);
    sendRefusal(incoming.response, refusal);
  }

  /** Refuses all that follows and asks the tunnels to close. Resolves when they and the downloads are done. */
  async drain(): Promise<void> {
    this.#stopping = true;
    for (const tunnel of this.tunnels) tunnel.close("stopping");
    await Promise.all([...this.downloads, ...Array.from(this.tunnels, (tunnel) => tunnel.closed)]);
  }

  /** Like each route, it either answers or returns why not. */
  #route(incoming: IncomingRequest): Refusal | undefined {
    const { method, url = "", headers } = incoming.request;
    const [path = ""] = url.split("?", 1);
    const isPreflight = method === "OPTIONS" && path === "/directory";
    if (method !== "GET" && method !== "HEAD" && !isPreflight) return { reason: "method" };
    if (this.#stopping) return STOPPING;
    if (path === "/healthz") return this.#health(incoming);

    const { trustProxy, origins } = this.#parts.settings;
    const visitor = visitorAddress(incoming.peer, String(headers["x-forwarded-for"] ?? ""), trustProxy);
    if (path === "/metrics") return this.#metrics(incoming, visitor);
    const isKnown = ["/directory", ROUTER_PATH, ...PEER_PATHS].includes(path) || path.startsWith(RELAY_PATH);
    if (!isKnown) return { reason: "path" };
    if (!allowsOrigin(origins, headers.origin)) return { reason: "origin" };
    if (this.#parts.openFiles.checkShortage()) return OUT_OF_FILES;
    if (isPreflight) return void sendPreflight(incoming.request, incoming.response);
    if (path === "/directory") return this.#directory(incoming, addressKey(visitor));
    if (path === ROUTER_PATH) return this.#router(incoming, addressKey(visitor));
    if (PEER_PATHS.includes(path)) return this.#peers(incoming, addressKey(visitor), path.slice(1));
    return this.#relay(incoming, addressKey(visitor), parseTarget(path.slice(RELAY_PATH.length)));
  }

  #relay(incoming: IncomingRequest, key: string, target: Endpoint | undefined): Refusal | undefined {
    const { limiter, relayLimiter } = this.#parts;
    if (!target || !this.targets.has(formatEndpoint(target))) return { reason: "target" };
    const refusal = limiter.refusal(key) ?? relayLimiter.refusal(key, target.host);
    if (refusal) return refusal;
    const open: OpenFarEnd = (onData) => tcpEnd(target, this.#tcpOptions, onData);
    const claim = (): (() => void) => this.#noteDialled(target, relayLimiter.open(key, target.host));
    return this.#upgrade(incoming, key, open, { claim });
  }

  #noteDialled(target: Endpoint, release: () => void): () => void {
    this.dialled.add(target);
    return () => {
      this.dialled.delete(target);
      release();
    };
  }

  #router(incoming: IncomingRequest, key: string): Refusal | undefined {
    const { settings, limiter } = this.#parts;
    const accept = this.acceptLink;
    if (!settings.router) return { reason: "no-router" };
    if (!accept || !this.#parts.bundles.current) return NO_DIRECTORY;
    return limiter.refusal(key) ?? this.#upgrade(incoming, key, (onData) => localEnd(accept, onData));
  }

  #peers(incoming: IncomingRequest, key: string, path: string): Refusal | undefined {
    const { peers, limiter } = this.#parts;
    if (!peers) return { reason: "no-peers" };
    if (!peers.isUp) return NO_PEER_STATE;
    const refusal = limiter.refusal(key);
    if (refusal) return refusal;
    if (path === LIST_PATH) return this.#download(incoming, key, (parts) => sendList(peers.list(), parts));
    const mayIdle = path === SIGNAL_PATH;
    const accept = mayIdle ? (stream: ByteStream) => peers.acceptSignalling(stream, key) : peers.acceptLink;
    return this.#upgrade(incoming, key, (onData) => localEnd(accept, onData), { mayIdle });
  }

  #upgrade(
    incoming: IncomingRequest,
    key: string,
    open: OpenFarEnd,
    { claim, mayIdle }: TunnelOptions = {},
  ): undefined {
    const { settings, limiter, budget, metrics } = this.#parts;
    const { request, response, upgrade } = incoming;
    if (!upgrade) {
      const headers = { ...READABLE_BY_ALL, Upgrade: "websocket", Connection: "Upgrade, close" };
      return void sendText(response, 426, "This bridge would accept a WebSocket to this relay.\n", headers);
    }

    const { socket } = request;
    response.detachSocket(socket);
    // It calls back at once, so the limits are as they were checked, or it answers a bad handshake itself.
    this.#webSockets.handleUpgrade(request, socket, upgrade, (visitor) => {
      const slot = limiter.open(key);
      const releases = claim ? [slot.release, claim()] : [slot.release];
      const lease = (drop: () => void) => budget.lease(key, drop);
      const tunnel = new WebSocketTunnel({
        visitor,
        socket,
        open,
        slot,
        lease,
        timeouts: settings.timeouts,
        mayIdle,
        metrics,
      });
      incoming.keep();
      metrics.tunnelOpened();
      this.#track(tunnel, releases);
    });
    return undefined;
  }

  /** A method of its own, so that the callback does not keep the request alive as long as the tunnel. */
  #track(tunnel: WebSocketTunnel, releases: readonly (() => void)[]): void {
    this.tunnels.add(tunnel);
    void tunnel.closed.then(() => {
      this.tunnels.delete(tunnel);
      for (const release of releases) release();
    });
  }

  #directory(incoming: IncomingRequest, key: string): Refusal | undefined {
    const bundle = this.#liveBundle();
    if (!bundle) return NO_DIRECTORY;
    return (
      this.#parts.limiter.refusal(key) ?? this.#download(incoming, key, (parts) => sendBundle({ ...parts, bundle }))
    );
  }

  #download(
    { request, response, keep }: IncomingRequest,
    key: string,
    send: (parts: Download) => Promise<void>,
  ): undefined {
    const { settings, limiter, metrics, onError } = this.#parts;
    const slot = limiter.open(key);
    const sent = send({ request, response, slot, timeouts: settings.timeouts, metrics }).catch((error: unknown) => {
      request.socket.destroy();
      onError(error);
    });
    const download = sent.then(() => {
      this.downloads.delete(download);
      slot.release();
    });
    this.downloads.add(download);
    keep();
    return undefined;
  }

  /** Without one, a client asks the relays or its next bridge instead of downloading what has expired. */
  #liveBundle(): EncodedBundle | undefined {
    const bundle = this.#parts.bundles.current;
    return bundle && Date.now() <= bundle.validUntil ? bundle : undefined;
  }

  #health({ response }: IncomingRequest): Refusal | undefined {
    if (!this.#liveBundle()) return NO_DIRECTORY;
    return void sendText(response, 200, "ok\n");
  }

  #metrics({ request, response, peer }: IncomingRequest, visitor: Bytes): Refusal | undefined {
    const { settings, metrics, onError } = this.#parts;
    if (!mayReadMetrics(request.headers, peer, visitor, settings)) return { reason: "metrics" };
    metrics.registry
      .metrics()
      .then((text) => sendText(response, 200, text, { "Content-Type": metrics.registry.contentType }))
      .catch(onError);
    return undefined;
  }
}
