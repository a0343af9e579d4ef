/** A Tor client: it joins the directory, the circuits, TLS and HTTP. */

import { closeOnFailure, hasCode, messageOf, onAbort, TorError } from "@tearless/base";
import type { PathRequest, TrackedCircuit, TunnelStream } from "@tearless/circuits";
import { CircuitPool, decodeScope, ManualCircuits, type PathRules, parsePath, resolveAtExit } from "@tearless/circuits";
import { checkProtocols } from "@tearless/directory";
import {
  type Connect,
  Fetcher,
  type FetchRequest,
  type FetchResponse,
  openWebSocket,
  type WebSocketRequest,
} from "@tearless/http";
import { parseNetwork, publicNetwork } from "@tearless/netdoc";
import type { Onions } from "@tearless/onion";
import { parseRoots } from "@tearless/tls";
import type { DnsRecord, PathConstraints } from "./api.ts";
import type {
  Backend,
  CircuitCommand,
  ConnectRequest,
  HostEvents,
  HostRequest,
  OpenConnection,
  OpenService,
} from "./backend.ts";
import { type ConnectorOptions, openConnection } from "./connector.ts";
import { parseDestination } from "./destination.ts";
import { assemble, type Machinery } from "./machinery.ts";
import type { Platform } from "./platform.ts";
import type { CircuitInfo, Report, Status } from "./reports.ts";

export interface ClientSettings {
  /** The text of a torrc. Without it, the public Tor network. */
  readonly network?: string | undefined;
  readonly extraRoots?: readonly string[] | undefined;
  readonly path?: PathConstraints | undefined;
  /** Lines of C tor's `.auth_private` files. */
  readonly onionKeys?: readonly string[] | undefined;
}

export class Client<Loaded extends Onions = Onions> implements Backend {
  readonly #closing = new AbortController();
  readonly #report: Report;
  readonly #rules: PathRules;
  readonly #machinery: Machinery;
  readonly #pool: CircuitPool;
  readonly #connector: ConnectorOptions;
  readonly #fetcher: Fetcher<TunnelStream>;
  readonly #loadOnions: () => Promise<Loaded>;
  #onions: Loaded | undefined;
  #manual: ManualCircuits | undefined;
  #stage: Status["stage"] = "starting";

  constructor(settings: ClientSettings, platform: Platform<Loaded>, report: Report) {
    const network = settings.network === undefined ? publicNetwork() : parseNetwork(settings.network);
    const extraRoots = (settings.extraRoots ?? []).flatMap(parseRoots);
    const { clock } = platform;
    this.#report = report;
    this.#rules = parsePath(settings.path);
    this.#machinery = assemble({
      network,
      platform,
      rules: this.#rules,
      signal: this.#closing.signal,
      report,
      onProgress: (fraction) => this.#setStatus("directory", 0.05 + fraction * 0.75, "Loading the list of relays."),
    });
    this.#pool = new CircuitPool((request) => this.#build(request), clock);
    this.#connector = {
      sourceFor: (scope) => this.#sourceFor(scope),
      onions: () => this.onions(),
      testing: network.testing,
      extraRoots,
      clock,
    };
    this.#fetcher = new Fetcher(this.#connectForHttp);
    this.#loadOnions = async () => {
      let cause: unknown;
      const loaded = await platform.loadOnions?.().catch((error: unknown) => {
        cause = error;
      });
      const message = "The code for onion services did not load. Serve all of dist/, and reload.";
      if (!loaded) throw new TorError("worker-failed", message, { cause });
      this.#onions ??= loaded.startOnions({
        ...this.#machinery,
        clock,
        signal: this.#closing.signal,
        testing: network.testing,
        rules: this.#rules,
        store: platform.store,
        keys: settings.onionKeys ?? [],
        build: (request) => this.#build(request),
      });
      return this.#onions;
    };
  }

  /** The onion code, started on first use. Reaching a service and hosting one both begin here. */
  async onions(): Promise<Loaded> {
    this.#closing.signal.throwIfAborted();
    this.#machinery.links.closeDead();
    return this.#onions ?? this.#loadOnions();
  }

  async ready(): Promise<void> {
    this.#closing.signal.throwIfAborted();
    if (this.#stage !== "ready") await this.#pool.prepare();
  }

  async fetch(request: FetchRequest): Promise<FetchResponse<CircuitInfo>> {
    // A kept connection must not be taken for the sake of a circuit that is past its time.
    this.#machinery.links.closeDead();
    this.#pool.retireOld();
    const response = await this.#fetcher.fetch(request);
    return { ...response, route: response.route.circuit.info() };
  }

  connect(request: ConnectRequest, signal: AbortSignal | undefined): Promise<OpenConnection> {
    return this.#untilClosed(signal, async (own) => {
      const { stream, carried, alpn } = await openConnection(this.#connector, request, own);
      await closeOnFailure(stream, own, () => carried.connected);
      return { stream, alpn, circuit: carried.circuit.info() };
    });
  }

  resolve(name: string, scope: string, signal: AbortSignal | undefined): Promise<DnsRecord[]> {
    return this.#untilClosed(signal, async (own) => {
      const { testing } = this.#connector;
      const { source, rules } = this.#sourceFor(scope);
      // Any exit can answer, so one for the web will do.
      const need = { ...parseDestination({ host: name, port: 443 }, testing), ipv6: false, scope, rules };
      return resolveAtExit(source, need, testing, own);
    });
  }

  async webSocket(request: WebSocketRequest, signal: AbortSignal): ReturnType<Backend["webSocket"]> {
    return openWebSocket(this.#connectForHttp, request, signal);
  }

  host(request: HostRequest, events: HostEvents, signal: AbortSignal | undefined): Promise<OpenService> {
    return this.#untilClosed(signal, async (own) => (await this.onions()).host(request, events, own));
  }

  async deleteServiceKey(name: string): Promise<void> {
    await (await this.onions()).deleteServiceKey(name);
  }

  async controlCircuit(command: CircuitCommand): Promise<CircuitInfo> {
    this.#closing.signal.throwIfAborted();
    const { builder, keeper } = this.#machinery;
    this.#manual ??= new ManualCircuits({
      builder,
      rules: this.#rules,
      testing: this.#connector.testing,
      directory: () => keeper.current(),
      build: (request) => this.#build(request),
    });
    return this.#manual.run(command);
  }

  async newIdentity(): Promise<void> {
    this.#closing.signal.throwIfAborted();
    this.#fetcher.clear();
    // Before any circuit has been built there is none to retire, and new spares would load the directory.
    if (this.#stage !== "starting") this.#pool.retireAll();
    this.#manual?.retireAll();
    this.#onions?.newIdentity();
  }

  async close(): Promise<void> {
    this.#closing.abort(new TorError("client-closed", "The client was closed."));
    this.#fetcher.clear();
  }

  #sourceFor(scope: string | undefined): ReturnType<ConnectorOptions["sourceFor"]> {
    const { path, circuit } = decodeScope(scope);
    this.#machinery.links.closeDead();
    if (circuit) return { source: (this.#manual as ManualCircuits).source(circuit[0]), rules: undefined };
    return { source: this.#pool, rules: path === undefined ? undefined : parsePath(path, this.#rules) };
  }

  /** Each build also tells how the client is doing. */
  async #build(request: PathRequest): Promise<TrackedCircuit> {
    const { keeper, builder } = this.#machinery;
    let hasDirectory = false;
    try {
      const directory = await keeper.current();
      hasDirectory = true;
      checkProtocols(directory);
      if (this.#stage !== "ready" && !request.rules) this.#setStatus("circuit", 0.85, "Building a circuit.");
      const complete = { ...request, rules: request.rules ?? this.#rules };
      const circuit = await builder.build(directory, complete).catch(async (error: unknown) => {
        // After a long sleep, the guards may have left the network, or moved.
        if (!hasCode(error, "guards-unreachable") || this.#connector.clock() <= directory.consensus.validUntil)
          throw error;
        await keeper.refresh();
        const newer = await keeper.current();
        if (newer === directory) throw error;
        checkProtocols(newer);
        return builder.build(newer, complete);
      });
      if (this.#stage !== "ready") this.#setStatus("ready", 1, "Connected to the Tor network.");
      return circuit;
    } catch (error) {
      // One call's constraints or port say nothing about a client that works.
      const isImpossible =
        hasCode(error, "no-path") || (!!request.rules && hasDirectory && hasCode(error, "directory-incomplete"));
      const isOwnFault = this.#stage === "ready" ? request.rules || isImpossible : request.rules && isImpossible;
      if (!isOwnFault) this.#setStatus("failed", 0, messageOf(error));
      throw error;
    }
  }

  readonly #connectForHttp: Connect<TunnelStream> = ({ host, port, secure, isolation: scope }, signal) =>
    this.#untilClosed(signal, async (own) => {
      const request = { host, port, scope, tls: secure && { alpn: ["http/1.1"] }, isHttp: true };
      const { stream, carried } = await openConnection(this.#connector, request, own);
      return { stream, route: carried, isRetired: () => carried.circuit.isRetired };
    });

  /** Runs `work` with a signal that aborts with the caller's, or when the client closes. */
  async #untilClosed<T>(signal: AbortSignal | undefined, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const either = new AbortController();
    const stops = [signal, this.#closing.signal].map((each) => onAbort(each, (reason) => either.abort(reason)));
    try {
      return await work(either.signal);
    } finally {
      for (const stop of stops) stop();
    }
  }

  #setStatus(stage: Status["stage"], progress: number, message: string): void {
    this.#stage = stage;
    this.#report("status", { stage, progress, message });
  }
}
