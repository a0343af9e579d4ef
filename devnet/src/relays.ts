/** Starts one of the network's relays. */

import type { DocumentStore } from "@tearless/directory";
import { ExitPolicy } from "@tearless/netdoc";
import { type NodeRelay, startNodeRelay } from "@tearless/node";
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
