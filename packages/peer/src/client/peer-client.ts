/** The client of `joinPeers`: a Tor client with a peer in front, and onion services and files among peers. */

import { TorError } from "@tearless/base";
import { GuardManager, type IsolationKey, type Transport } from "@tearless/circuits";
import { type Backend, Client, type ClientSettings, localBackend, type Platform, type Report } from "@tearless/client";
import type { FetchRequest } from "@tearless/http";
import { parseFingerprint } from "@tearless/netdoc";
import type { PeerInfo } from "../api.ts";
import type { PeerBackend } from "../facade/facade.ts";
import { checkHops } from "../facade/options.ts";
import { type FileStore, Files } from "../files/index.ts";
import type { PeerBridge, PeerPlatform } from "../platform.ts";
import { openMembership } from "../signalling/index.ts";
import { PeerCircuitBuilder } from "./builder.ts";
import { PeerCosts } from "./costs.ts";
import { PeerFirstHop } from "./first-hop.ts";
import { PeerGuardConnector } from "./guard-connector.ts";
import { PeerGuards } from "./guards.ts";
import { hopOf } from "./hop.ts";
import { PeerListSource } from "./list-source.ts";
import { PeerNetwork } from "./network.ts";
import { bothOnions, checkRedirect } from "./onions.ts";
import { guardStorage, serviceKeyStore, storeBehindPeer } from "./stores.ts";

export interface PeerClientSettings extends ClientSettings {
  readonly hops?: number | undefined;
  readonly listKey?: string | undefined;
  /** The fingerprints of this page's own relays. It is read anew for each path, so the caller may go on changing it. */
  readonly ownRelays?: Iterable<string> | undefined;
}

/** The Tor client may fetch the bridge's bundle, but has no way to open a tunnel. */
function bundleOnly(bridge: PeerBridge): Transport {
  return {
    dial: () =>
      Promise.reject(new TorError("no-path", "A client among peers reaches Tor relays through a peer alone.")),
    fetchBundle: async (signal, onProgress) => bridge.fetchBundle?.(signal, onProgress),
  };
}

export class PeerClient implements PeerBackend {
  readonly invoke: Backend["invoke"];
  readonly connect: Backend["connect"];
  readonly webSocket: Backend["webSocket"];
  readonly host: Backend["host"];
  readonly files: Files;
  readonly #closing = new AbortController();
  readonly #client: Backend;
  readonly #lists: PeerListSource;
  readonly #guards: PeerGuards;
  readonly #costs = new PeerCosts();
  readonly #report: Report;
  #hasJoined = false;

  constructor(settings: PeerClientSettings, platform: PeerPlatform & { readonly files: FileStore }, report: Report) {
    const { clock, bridges, store } = platform;
    const { listKey, ownRelays = [], path, onionKeys: clientKeys = [] } = settings;
    const { signal } = this.#closing;
    const costs = this.#costs;
    const hops = checkHops(settings.hops);
    const membership = openMembership({ bridges, clock, listKey, signal });
    const leftOut = () => new Set([...ownRelays, ...(path?.exclude ?? [])].map((each) => parseFingerprint(each)));
    const lists = new PeerListSource(membership, clock, leftOut);
    const guards = new PeerGuards(guardStorage(store, listKey?.toLowerCase() ?? bridges[0]?.url ?? ""), clock, costs);
    const connector = new PeerGuardConnector({
      guards,
      costs,
      clock,
      signal,
      dial: async (peer, own) => platform.connect(await membership.call(peer, own), "caller", own),
    });
    const builder = new PeerCircuitBuilder({
      hops,
      lists,
      connector,
      guards,
      costs,
      clock,
      report: (info) => report("circuit", info),
    });
    const network = new PeerNetwork({ hops, membership, lists, builder, clock, signal });

    const torPlatform: Platform = {
      clock,
      transports: bridges.map(bundleOnly),
      store: storeBehindPeer(store),
      firstHop: ({ storage, ...context }) => {
        const torGuards = new GuardManager({ storage, clock, behindPeer: true });
        return new PeerFirstHop({ ...context, guards: torGuards, connector, lists, clock, signal });
      },
      onions: (onTor) => bothOnions(onTor, { network, store: serviceKeyStore(store), clientKeys }),
    };
    this.#client = localBackend(new Client(settings, torPlatform, report));
    this.invoke = this.#client.invoke;
    this.connect = this.#client.connect;
    this.webSocket = this.#client.webSocket;
    this.host = this.#client.host;
    this.files = new Files(network, platform.files);
    this.#lists = lists;
    this.#guards = guards;
    this.#report = report;
  }

  async joined(): Promise<void> {
    await this.#lists.list(this.#closing.signal);
    if (!this.#hasJoined) this.#report("status", { stage: "ready", progress: 1, message: "Joined the peer network." });
    this.#hasJoined = true;
  }

  async list(): Promise<PeerInfo[]> {
    this.#closing.signal.throwIfAborted();
    const [list, known] = await Promise.all([this.#lists.list(this.#closing.signal, true), this.#guards.all()]);
    return [...list.peers, list.router].map((peer) => {
      const { fingerprint, kind } = hopOf(peer, list);
      return { fingerprint, kind, cost: this.#costs.of(fingerprint), isGuard: known.includes(fingerprint) };
    });
  }

  fetch(request: FetchRequest<IsolationKey>): ReturnType<Backend["fetch"]> {
    return this.#client.fetch({ ...request, checkRedirect });
  }

  close(): Promise<void> {
    this.#closing.abort(new TorError("client-closed", "The client was closed."));
    return this.#client.close();
  }
}
