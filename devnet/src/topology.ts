/** The network as only its own process can see it: every node, and the links that are open now. */

import { type Endpoint, formatEndpoint } from "@tearless/base";
import type { BridgeServer } from "@tearless/bridge-server";
import type { NodeRelay } from "@tearless/node";
import type { NetworkPeer } from "./relays.ts";
import type { Role } from "./rules.ts";

export const BRIDGE_ID = "bridge";

export interface TopologyNode {
  /** A fingerprint, or `BRIDGE_ID`. */
  readonly id: string;
  readonly nickname: string;
  /** A `router` is the bridge's router for peers. Tabs that relay are not among the nodes. */
  readonly role: Role | "bridge" | "router" | "peer";
}

export interface Topology {
  readonly nodes: readonly TopologyNode[];
  /** Pairs of IDs, each once. A peer's links may end at a tab that relays, or at a Tor relay through the bridge. */
  readonly links: readonly (readonly [string, string])[];
}

function distinctLinks(links: Topology["links"]): Topology["links"] {
  const sorted = links.map(([from, to]) => (from < to ? ([from, to] as const) : ([to, from] as const)));
  return [...new Map(sorted.map((link) => [link.join(), link])).values()];
}

export function topologyOf(
  bridge: BridgeServer,
  relays: readonly { role: Role; relay: NodeRelay }[],
  peers: readonly NetworkPeer[],
): Topology {
  const idAt = new Map(relays.map(({ relay }) => [formatEndpoint(relay.settings.ipv4), relay.fingerprint]));
  const idsAt = (endpoints: Endpoint[]): string[] => endpoints.flatMap((each) => idAt.get(formatEndpoint(each)) ?? []);
  const from = (id: string, others: readonly string[]): Topology["links"] => others.map((other) => [id, other]);
  const routers = bridge.peers ? [bridge.peers.router.peer.fingerprint] : [];
  return {
    nodes: [
      { id: BRIDGE_ID, nickname: "bridge", role: "bridge" },
      ...relays.map(({ role, relay }) => ({ id: relay.fingerprint, nickname: relay.settings.nickname, role })),
      ...routers.map((id) => ({ id, nickname: "router", role: "router" as const })),
      ...peers.map(({ fingerprint, nickname }) => ({ id: fingerprint, nickname, role: "peer" as const })),
    ],
    links: distinctLinks([
      // The router lies inside the bridge, and a listed peer keeps a connection to it for signalling.
      ...from(BRIDGE_ID, [...idsAt(bridge.dialled()), ...routers, ...peers.map(({ fingerprint }) => fingerprint)]),
      ...relays.flatMap(({ relay }) => from(relay.fingerprint, idsAt(relay.dialled()))),
      ...peers.flatMap((peer) => from(peer.fingerprint, peer.neighbours())),
    ]),
  };
}
