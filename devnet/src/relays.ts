/** Starts the network's relays and peers. */

import { hasCode } from "@tearless/base";
import type { DocumentStore } from "@tearless/directory";
import { ExitPolicy } from "@tearless/netdoc";
import { type NodeRelay, startNodeRelay } from "@tearless/node";
import { loadLibrary, startNodePeerRelay } from "@tearless/node/peer";
import type { PeerRelay } from "@tearless/peer/relay";
import { DEFAULT_LIMITS, type ExitNetwork, memoryRelayStore } from "@tearless/relay";
import { CONTACT, type Role } from "./rules.ts";

export const FREE_PORT = { host: "127.0.0.1", port: 0 } as const;
/** Bytes a second: C tor's default, which is no limit in effect. */
const RATE = 2 ** 30;
const MIB = 2 ** 20;

export interface Shared {
  readonly documents: DocumentStore;
  readonly exit: ExitNetwork;
  warn(message: string): void;
}

export function startRelay(role: Role, nickname: string, { documents, exit, warn }: Shared): Promise<NodeRelay> {
  const isExit = role === "exit";
  return startNodeRelay({
    settings: {
      // It is handed its documents, and so asks no authority.
      network: { authorities: [], fallbacks: [], testing: true, isPublic: false },
      nickname,
      contact: CONTACT,
      ipv4: FREE_PORT,
      family: [],
      exitPolicy: isExit ? ExitPolicy.forExit({ rules: "accept *:*", ipv6: true }) : ExitPolicy.none(),
      isBridge: false,
      publishes: false,
      bandwidth: { rate: RATE, burst: RATE },
      // Ten relays share the process, and every client has their address.
      limits: {
        ...DEFAULT_LIMITS,
        links: 1024,
        linksPerAddress: 1024,
        queuedBytes: 64 * MIB,
        onionDescriptorBytes: 8 * MIB,
      },
    },
    listen: [FREE_PORT],
    store: memoryRelayStore(),
    exit: isExit ? exit : undefined,
    documents,
    // A testing network's relay would otherwise extend to any port of this machine.
    mayDial: (endpoint) => documents.isRelayEndpoint(endpoint),
    log: (level, message) => level === "warn" && warn(`${nickname}: ${message}`),
  });
}

/** Enough for two hops on each side and a rendezvous point between them, with some choice left. */
const PEERS = 4;
/** Each of them carries much of the network's traffic, and none of it leaves the machine. */
const LIMITS = { bandwidth: 2 ** 30, circuits: 4096 };

export interface NetworkPeer extends PeerRelay {
  readonly nickname: string;
  close(): Promise<void>;
}

/** Starts the network's peers. None, with a warning, where WebRTC is missing. */
export async function startPeers(
  options: { bridge: string; network: string },
  warn: (message: string) => void,
): Promise<Promise<NetworkPeer>[]> {
  try {
    await loadLibrary();
  } catch (error) {
    if (!hasCode(error, "webrtc-unavailable")) throw error;
    warn(`The network has no peers of its own, so only tabs can relay. ${error.message}`);
    return [];
  }
  return Array.from({ length: PEERS }, async (_, index) => {
    const relay = await startNodePeerRelay({ ...options, ...LIMITS });
    return { ...relay, nickname: `peer${index + 1}`, close: relay.stop };
  });
}
