/** The bridge's router for peers: only ever a last hop, where descriptors and the file index are kept. */

import { type ByteStream, type Clock, messageOf, TorError } from "@tearless/base";
import { importX25519, randomBytes } from "@tearless/crypto";
import { DocumentStore } from "@tearless/directory";
import type { Fingerprint, Network } from "@tearless/netdoc";
import type { Peer } from "@tearless/peer";
import { fileIndexRoutes } from "@tearless/peer/files";
import { directoryOfPeers, hasIdentity, peerParameters } from "@tearless/peer/relay";
import { peerOf } from "@tearless/peer/signalling";
import { overByteStream } from "@tearless/protocol";
import {
  hsDirRoutes,
  IDENTITY_RECORD,
  Keyring,
  memoryRelayStore,
  newIdentityRecord,
  newOnionStats,
  type RelayKeys,
  type RelayStats,
  Router,
  SINGLE_HOP,
  serveDirectory,
} from "@tearless/relay";
import { routerSettings } from "../settings/router-settings.ts";
import { openDescriptors, openFileIndex } from "./router-records.ts";
import type { PeerState } from "./state.ts";

/** As many as a relay tab carries by default. */
const CIRCUITS_PER_LINK = 512;

export interface PeerRouter {
  /** As the list names it. It never changes. */
  readonly peer: Peer;
  /** A WebSocket to `peers/router`. */
  accept(stream: ByteStream): void;
  stats(): RelayStats;
  close(): Promise<void>;
}

export interface PeerRouterParts {
  readonly network: Network;
  readonly state: PeerState;
  readonly clock: Clock;
  readonly queuedBytes: number;
  /** The peer that is listed now, on any bridge. */
  listed(fingerprint: Fingerprint): Peer | undefined;
  warn(message: string): void;
}

/** The identity and the onion key are the state's. Each bridge has signing and link keys of its own, and renews them. */
export async function openPeerRouter(parts: PeerRouterParts): Promise<PeerRouter> {
  const { state, clock, warn } = parts;
  const store = memoryRelayStore();
  await store.put(IDENTITY_RECORD, await state.secret("router-identity", newIdentityRecord));
  const onionKey = await importX25519(await state.secret("router-onion-key", async () => randomBytes(32), 32));
  const keyring = await Keyring.open(store, clock, { onChange() {}, onError: (error) => warn(messageOf(error)) });
  try {
    const router = await runPeerRouter(parts, () => ({ ...keyring.current, onionKeys: [onionKey] }));
    return { ...router, close: () => router.close().finally(() => keyring.close()) };
  } catch (error) {
    await keyring.close();
    throw error;
  }
}

export async function runPeerRouter(parts: PeerRouterParts, keys: () => RelayKeys): Promise<PeerRouter> {
  const { network, state, clock, queuedBytes, listed, warn } = parts;
  const own = peerOf(keys());
  const stats = newOnionStats();
  const store = await openDescriptors(state, clock, stats);
  const indexRoutes = fileIndexRoutes(await openFileIndex(state, clock));
  const cache = { documents: new DocumentStore(), own: () => undefined, clock };
  const router = new Router({
    keys,
    settings: routerSettings(
      {
        network,
        nickname: "TearlessPeerRouter",
        ipv4: own.ipv4,
        // An introduction or rendezvous point joins two circuits, which may have come to different bridges.
        onionRoles: state.isShared ? [] : ["introduction", "rendezvous"],
      },
      { circuitsPerLink: CIRCUITS_PER_LINK, streamsPerCircuit: 16, queuedBytes },
    ),
    platform: {
      clock,
      dial: () => Promise.reject(new TorError("relay-unreachable", "The router for peers connects to nobody.")),
      // The lower levels tell of single links, and so of when a peer came.
      log: (level, message) => level === "warn" && warn(message),
    },
    directory: directoryOfPeers(listed),
    overlay: {
      isLastHop: true,
      isInside: () => false,
      isMember: async (identity) => hasIdentity(listed(identity.fingerprint), identity),
    },
    serveDirectory(stream, peer, _, isFirstHop) {
      const hsDir = hsDirRoutes({ store, stats, clock, parameter: peerParameters, isFirstHop });
      const index = isFirstHop ? indexRoutes.map((route) => ({ ...route, answer: () => SINGLE_HOP })) : indexRoutes;
      return serveDirectory(stream, { ...cache, peer, routes: [...hsDir, ...index] });
    },
  });
  return {
    peer: own,
    accept: (stream) => router.accept(overByteStream(stream), undefined),
    stats() {
      store.sweep();
      const { onion, ...rest } = router.stats();
      const { descriptors, descriptorBytes, events } = stats;
      return { ...rest, onion: { ...onion, descriptors, descriptorBytes, events: { ...onion.events, ...events } } };
    },
    close: async () => router.close(),
  };
}
