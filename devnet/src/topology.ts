/** The network as only its own process can see it: every node, and the links that are open now. */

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
  /** Pairs of IDs, each once. A peer's link to a tab that relays has that tab's fingerprint. */
  readonly links: readonly (readonly [string, string])[];
}

export function distinctLinks(links: Topology["links"]): Topology["links"] {
  const sorted = links.map(([from, to]) => (from < to ? ([from, to] as const) : ([to, from] as const)));
  return [...new Map(sorted.map((link) => [link.join(), link])).values()];
}
