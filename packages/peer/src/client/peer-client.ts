/** The client of `joinPeers`: a Tor client with a peer in front, and onion services and files among peers. */

import { TorError } from "@tearless/base";
import { Client, type ClientSettings, type Report, type Route } from "@tearless/client";
import { parseFingerprint } from "@tearless/netdoc";
import type { PeerInfo } from "../api.ts";
import type { PeerBackend } from "../facade/backend.ts";
import { checkHops } from "../facade/options.ts";
import { type FileStore, Files } from "../files/index.ts";
import type { PeerBridge, PeerPlatform } from "../platform.ts";
import { openMembership } from "../signalling/index.ts";
import { PeerCircuitBuilder } from "./builder.ts";
import { Costs } from "./costs.ts";
import { Entrance } from "./entrance.ts";
import { PeerFront } from "./front.ts";
import { PeerGuards } from "./guards.ts";
import { hopOf } from "./hop.ts";
import { PeerNetwork } from "./network.ts";
import { bothOnions, checkRedirect } from "./onions.ts";
import { Roster } from "./roster.ts";
import { guardStorage, serviceKeyStore, storeBehindPeer } from "./stores.ts";

export interface PeerClientSettings extends ClientSettings {
  readonly hops?: number | undefined;
  readonly listKey?: string | undefined;
  /** The fingerprints of this page's own relays. It is read anew for each path, so the caller may go on changing it. */
  readonly ownRelays?: Iterable<string> | undefined;
}

/** The Tor client may fetch the bridge's bundle, but has no way to open a tunnel. */
function bundleOnly(bridge: PeerBridge): Route {
  return {
    dial: () =>
      Promise.reject(new TorError("no-path", "A client among peers reaches Tor relays through a peer alone.")),
    fetchBundle: async (signal, onProgress) => bridge.fetchBundle?.(signal, onProgress),
  };
}

function assemble(settings: PeerClientSettings, platform: PeerPlatform, report: Report, signal: AbortSignal) {
  const { clock, bridges, store } = platform;
  const { listKey, ownRelays = [], path } = settings;
  const hops = checkHops(settings.hops);
  const membership = openMembership({ bridges, clock, listKey, signal });
  const leftOut = () => new Set([...ownRelays, ...(path?.exclude ?? [])].map((each) => parseFingerprint(each)));
  const roster = new Roster(membership, clock, leftOut);
  const costs = new Costs();
  const guards = new PeerGuards(guardStorage(store, listKey?.toLowerCase() ?? bridges[0]?.url ?? ""), clock, costs);
  const entrance = new Entrance({
    guards,
    costs,
    clock,
    signal,
    dial: async (peer, own) => platform.connect(await membership.call(peer, own), "caller", own),
  });
  const builder = new PeerCircuitBuilder({
    hops,
    roster,
    entrance,
    guards,
    costs,
    clock,
    report: (info) => report("circuit", info),
  });
  const network = new PeerNetwork({ hops, membership, roster, builder, clock, signal });
  return { roster, costs, guards, network, front: new PeerFront(entrance, roster, clock, signal) };
}

export class PeerClient extends Client implements PeerBackend {
  readonly files: Files;
  readonly #parts: ReturnType<typeof assemble>;
  readonly #closing: AbortController;
  readonly #report: Report;
  #hasJoined = false;

  constructor(settings: PeerClientSettings, platform: PeerPlatform & { readonly files: FileStore }, report: Report) {
    const { clock, bridges, store } = platform;
    const closing = new AbortController();
    const parts = assemble(settings, platform, report, closing.signal);
    super(
      settings,
      {
        clock,
        routes: bridges.map(bundleOnly),
        front: parts.front,
        store: storeBehindPeer(store),
        loadOnions: async () => ({
          startOnions: (context) => bothOnions(parts.network, serviceKeyStore(store), context),
        }),
      },
      report,
    );
    this.#parts = parts;
    this.#closing = closing;
    this.#report = report;
    this.files = new Files(parts.network, platform.files);
  }

  async joined(): Promise<void> {
    await this.#parts.roster.list(this.#closing.signal);
    if (!this.#hasJoined) this.#report("status", { stage: "ready", progress: 1, message: "Joined the peer network." });
    this.#hasJoined = true;
  }

  async list(): Promise<PeerInfo[]> {
    const { roster, costs, guards } = this.#parts;
    this.#closing.signal.throwIfAborted();
    const [list, known] = await Promise.all([roster.list(this.#closing.signal, true), guards.all()]);
    return [...list.peers, list.router].map((peer) => {
      const { fingerprint, kind } = hopOf(peer, list);
      return { fingerprint, kind, cost: costs.of(fingerprint), isGuard: known.includes(fingerprint) };
    });
  }

  override fetch(request: Parameters<Client["fetch"]>[0]): ReturnType<Client["fetch"]> {
    return super.fetch({ ...request, checkRedirect });
  }

  override async controlCircuit(): Promise<never> {
    throw new TorError("bad-argument", "Circuits of the caller's own need createClient.");
  }

  override close(): Promise<void> {
    this.#closing.abort(new TorError("client-closed", "The client was closed."));
    return super.close();
  }
}
