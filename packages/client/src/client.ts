/** A Tor client. It joins the directory, circuits, onion services, TLS and HTTP, and has a method for each call. */

import { type ByteStream, type Clock, closeOnFailure, type Store, TorError, withSignals } from "@tearless/base";
import {
  type CircuitCommand,
  type CircuitInfo,
  CircuitManager,
  type DnsRecord,
  type FirstHop,
  GuardFirstHop,
  GuardManager,
  type IsolationKey,
  isolationId,
  LinkManager,
  parsePath,
  type Rule,
  resolveAtExit,
  rulesAt,
  TorBridgeFirstHop,
  type Transport,
  Transports,
  type TunnelStream,
} from "@tearless/circuits";
import { DirectoryCache, DirectoryManager, NetworkStorage } from "@tearless/directory";
import {
  type Connect,
  Fetcher,
  type FetchRequest,
  type FetchResponse,
  type KeyedWebSocketRequest,
  type OpenedWebSocket,
  openWebSocket,
} from "@tearless/http";
import { type Network, parseNetwork, publicNetwork } from "@tearless/netdoc";
import {
  type HostEvents,
  type HostRequest,
  type OnionServices,
  type OpenService,
  onionServices,
  torOnionNetwork,
} from "@tearless/onion";
import { parseRoots } from "@tearless/tls";
import type { Report } from "./api.ts";
import { type ConnectorOptions, type ConnectRequest, openConnection } from "./connector.ts";
import { parseDestination } from "./destination.ts";
import type { ClientSettings } from "./options.ts";
import { StatusReporter } from "./status.ts";

/** What the client needs from the place where it runs. */
export interface Platform {
  readonly clock: Clock;
  /** Tried in turn: one for each WebSocket bridge, or the machine's own TCP. */
  readonly transports: readonly Transport[];
  /** Without one, nothing outlives the client. */
  readonly store?: Store | undefined;
  /** Makes the first hop, in place of guards or Tor bridges that are reached over the transports. */
  readonly firstHop?: (context: FirstHopContext) => FirstHop;
  /** Gives the onion services that calls use, in place of those of the Tor network. */
  readonly onions?: (onTor: ReturnType<typeof onionServices>) => OnionServices;
}

export interface FirstHopContext {
  readonly network: Network;
  readonly storage: NetworkStorage;
  /** The client's own constraints on the guard. */
  readonly guardRules: readonly Rule[];
}

export interface OpenConnection {
  readonly stream: ByteStream;
  readonly alpn: string | undefined;
  readonly circuit: CircuitInfo;
}

export class Client {
  readonly #closing = new AbortController();
  readonly #status: StatusReporter;
  readonly #directories: DirectoryManager;
  readonly #circuits: CircuitManager;
  readonly #onions: OnionServices;
  readonly #connector: ConnectorOptions;
  readonly #fetcher: Fetcher<TunnelStream, IsolationKey>;

  constructor(settings: ClientSettings, platform: Platform, report: Report) {
    const network = settings.network === undefined ? publicNetwork() : parseNetwork(settings.network);
    const extraRoots = (settings.extraRoots ?? []).flatMap(parseRoots);
    const rules = parsePath(settings.path);
    const { clock, store } = platform;
    const { signal } = this.#closing;
    const storage = new NetworkStorage(store, network);
    const transports = new Transports(platform.transports);
    const context = { network, storage, guardRules: rulesAt(rules, "guard") };
    const firstHop = platform.firstHop?.(context) ?? this.#ownFirstHop(platform, transports, context);

    this.#status = new StatusReporter(report);
    this.#directories = new DirectoryManager({
      network,
      role: "client",
      clock,
      cache: new DirectoryCache(storage, network),
      bundles: transports,
      relays: firstHop,
      signal,
      onProgress: (fraction) => this.#status.onDirectoryProgress(fraction),
    });
    this.#directories.onChange(({ consensus: { validAfter, validUntil, relays } }, source) =>
      report("directory", { source, validAfter, validUntil, relayCount: relays.length }),
    );

    const shared = { directories: this.#directories, storage, testing: network.testing, clock, signal };
    this.#circuits = new CircuitManager({
      ...shared,
      firstHop,
      rules,
      observer: this.#status,
      report: (info) => report("circuit", info),
    });
    const onTor = onionServices({
      network: torOnionNetwork({ ...shared, circuits: this.#circuits }),
      store,
      clientKeys: settings.onionKeys ?? [],
    });
    this.#onions = platform.onions?.(onTor) ?? onTor;
    this.#connector = { circuits: this.#circuits, onions: this.#onions, testing: network.testing, extraRoots, clock };
    this.#fetcher = new Fetcher(this.#connectForHttp, isolationId);
  }

  async ready(): Promise<void> {
    this.#closing.signal.throwIfAborted();
    if (this.#status.stage !== "ready") await this.#circuits.prepare();
  }

  async fetch(request: FetchRequest<IsolationKey>): Promise<FetchResponse<CircuitInfo>> {
    // A kept connection must not be taken for the sake of a circuit that is past its time.
    this.#circuits.retireOld();
    const response = await this.#fetcher.fetch(request);
    return { ...response, route: response.route.tunnel.info() };
  }

  /** `signal` covers the opening alone. */
  connect(request: ConnectRequest, signal: AbortSignal | undefined): Promise<OpenConnection> {
    return this.#untilClosed(signal, async (own) => {
      const { stream, inner, alpn } = await openConnection(this.#connector, request, own);
      await closeOnFailure(stream, own, () => inner.connected);
      return { stream, alpn, circuit: inner.tunnel.info() };
    });
  }

  resolve(request: { name: string; isolationKey: IsolationKey }, signal?: AbortSignal): Promise<DnsRecord[]> {
    return this.#untilClosed(signal, async (own) => {
      const { name, isolationKey } = request;
      const { testing } = this.#connector;
      const { source, rules } = this.#circuits.sourceFor(isolationKey);
      // Any exit can answer, so one for the web will do.
      const need = { ...parseDestination({ host: name, port: 443 }, testing), ipv6: false, isolationKey, rules };
      return resolveAtExit(source, need, testing, own);
    });
  }

  /** `signal` drops the connection at any time. */
  webSocket(request: KeyedWebSocketRequest<IsolationKey>, signal: AbortSignal): Promise<OpenedWebSocket> {
    return openWebSocket(this.#connectForHttp, request, signal);
  }

  /** `signal` covers the start alone. */
  host(request: HostRequest, events: HostEvents, signal: AbortSignal | undefined): Promise<OpenService> {
    return this.#untilClosed(signal, async (own) => {
      this.#closing.signal.throwIfAborted();
      return this.#onions.host(request, events, own);
    });
  }

  async deleteServiceKey(name: string): Promise<void> {
    this.#closing.signal.throwIfAborted();
    await this.#onions.deleteServiceKey(name);
  }

  async controlCircuit(command: CircuitCommand): Promise<CircuitInfo> {
    this.#closing.signal.throwIfAborted();
    return this.#circuits.control(command);
  }

  async newIdentity(): Promise<void> {
    this.#closing.signal.throwIfAborted();
    this.#fetcher.clear();
    // Before any circuit has been built there is none to retire, and new preemptive ones would load the directory.
    if (this.#status.stage !== "starting") this.#circuits.retireAll();
    this.#onions.newIdentity();
  }

  async close(): Promise<void> {
    this.#closing.abort(new TorError("client-closed", "The client was closed."));
    this.#fetcher.clear();
  }

  #ownFirstHop(
    platform: Platform,
    transports: Transports,
    { network, storage, guardRules }: FirstHopContext,
  ): FirstHop {
    const { clock } = platform;
    const { signal } = this.#closing;
    const links = new LinkManager({ transports, clock, signal, isClockRight: () => this.#directories.isClockRight });
    return platform.transports.some(({ router }) => router)
      ? new TorBridgeFirstHop({ transports: platform.transports, links, guardRules, clock, signal })
      : new GuardFirstHop({ guards: new GuardManager({ storage, clock }), links, network, guardRules });
  }

  readonly #connectForHttp: Connect<TunnelStream, IsolationKey> = ({ host, port, secure, isolation }, signal) =>
    this.#untilClosed(signal, async (own) => {
      const request = { host, port, isolationKey: isolation, tls: secure && { alpn: ["http/1.1"] }, isHttp: true };
      const { stream, inner } = await openConnection(this.#connector, request, own);
      return { stream, route: inner, isRetired: () => inner.tunnel.isRetired };
    });

  /** Runs `work` with a signal that aborts with the caller's, or when the client closes. */
  #untilClosed<T>(signal: AbortSignal | undefined, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return withSignals([signal, this.#closing.signal], work);
  }
}
