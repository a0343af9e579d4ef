/** Joins what the embedded network's server sees to what only this tab knows: its circuits, and its measured costs. */

import type { CircuitInfo } from "tearless";
import type { PeerInfo } from "tearless/peer";
import { formatDuration } from "../shared/format.ts";

const VISITOR = "visitor";
const BRIDGE = "bridge";

/** As the server sends it. A link may end at a tab that relays, which is not among the nodes. */
export interface Topology {
  readonly nodes: readonly { readonly id: string; readonly nickname: string; readonly role: string }[];
  readonly links: readonly (readonly [string, string])[];
}

export interface Visitor {
  readonly torCircuits: readonly CircuitInfo[];
  readonly peerCircuits: readonly CircuitInfo[];
  readonly peers: readonly PeerInfo[];
  /** Its fingerprint, while it relays. */
  readonly relay: string | undefined;
}

export interface GraphNode {
  readonly id: string;
  readonly name: string;
  readonly kind: "visitor" | "bridge" | "tor" | "peer";
  readonly cost: string | undefined;
}

export interface GraphEdge {
  readonly from: string;
  readonly to: string;
  /** An open link, or a step of one of the visitor's circuits. */
  readonly kind: "link" | "tor" | "peer";
}

export interface Graph {
  readonly nodes: readonly GraphNode[];
  readonly edges: readonly GraphEdge[];
  /** The visitor's circuits, as the IDs of the nodes that they pass. */
  readonly routes: readonly (readonly string[])[];
}

function kindOf(role: string): GraphNode["kind"] {
  if (role === "bridge") return role;
  return role === "peer" || role === "router" ? "peer" : "tor";
}

export function graphOf(topology: Topology, visitor: Visitor): Graph {
  const nodes = new Map<string, GraphNode>();
  const edges = new Map<string, GraphEdge>();
  const routes: string[][] = [];

  /** Whatever the server does not run is a tab. */
  function add(given: string, name = `tab ${given.slice(0, 4)}`, kind: GraphNode["kind"] = "peer"): string {
    const id = given === visitor.relay ? VISITOR : given;
    const cost = visitor.peers.find(({ fingerprint }) => fingerprint === id)?.cost;
    if (!nodes.has(id)) nodes.set(id, { id, name, kind, cost: cost === undefined ? cost : formatDuration(cost) });
    return id;
  }

  function join(kind: GraphEdge["kind"], one: string, other: string): void {
    const [from, to] = one < other ? [one, other] : [other, one];
    edges.set([kind, from, to].join(), { from, to, kind });
  }

  function trace(kind: "tor" | "peer", { relays }: CircuitInfo): void {
    const route = [VISITOR];
    let isAmongTor = false;
    for (const { fingerprint } of relays) {
      // No browser can open a socket to a Tor relay, so the first is reached through the bridge.
      if (!isAmongTor && nodes.get(fingerprint)?.kind === "tor") {
        route.push(BRIDGE);
        isAmongTor = true;
      }
      route.push(add(fingerprint));
    }
    for (const [index, id] of route.slice(1).entries()) {
      for (const each of ["link", kind] as const) join(each, route[index] as string, id);
    }
    if (route.length > 1) routes.push(route);
  }

  add(VISITOR, "This tab", "visitor");
  for (const { id, nickname, role } of topology.nodes) add(id, nickname, kindOf(role));
  for (const { fingerprint } of visitor.peers) add(fingerprint);
  for (const link of topology.links) {
    const [from, to] = [add(link[0]), add(link[1])];
    const kinds = [from, to].map((id) => nodes.get(id)?.kind);
    // A peer's link to a Tor relay is a tunnel through the bridge.
    if (kinds.includes("tor") && kinds.includes("peer")) for (const end of [from, to]) join("link", end, BRIDGE);
    else join("link", from, to);
  }
  for (const circuit of visitor.torCircuits) trace("tor", circuit);
  for (const circuit of visitor.peerCircuits) trace("peer", circuit);
  return { nodes: [...nodes.values()], edges: [...edges.values()], routes };
}

/** The same in words, a line each. */
export function describeGraph({ nodes, edges, routes }: Graph): string[] {
  const nameOf = (id: string): string => nodes.find((node) => node.id === id)?.name ?? id;
  const neighbours = (id: string): string[] =>
    edges.flatMap(({ from, to, kind }) => (kind === "link" && (from === id ? to : to === id && from)) || []);
  return [
    ...routes.map((route) => `Circuit: ${route.map(nameOf).join(" → ")}`),
    ...nodes.map(({ id, name, cost }) => {
      const others = neighbours(id).map(nameOf).join(", ");
      return `${name}${cost ? ` (${cost})` : ""}: ${others ? `linked to ${others}` : "no link"}`;
    }),
  ];
}
