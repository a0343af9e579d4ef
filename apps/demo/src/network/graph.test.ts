import { expect, test } from "vitest";
import { describeGraph, graphOf } from "./graph.ts";

const node = (id, role) => ({ id, nickname: id, role });
const circuit = (...fingerprints) => ({ relays: fingerprints.map((fingerprint) => ({ fingerprint })) });
const nodes = [node("bridge", "bridge"), node("guard", "guard"), node("exit", "exit"), node("peer", "peer")];
const IDLE = { torCircuits: [], peerCircuits: [], peers: [], relay: undefined };

test("an idle network has no links and no costs", () => {
  const graph = graphOf({ nodes, links: [] }, { ...IDLE, torCircuits: [circuit()] });
  expect(describeGraph(graph)).toEqual(
    ["This tab", "bridge", "guard", "exit", "peer"].map((name) => `${name}: no link`),
  );
});

test("a circuit passes the bridge only on its way to the first Tor relay", () => {
  const graph = graphOf(
    { nodes, links: [["guard", "exit"]] },
    {
      ...IDLE,
      torCircuits: [circuit("guard", "exit")],
      peerCircuits: [circuit("peer", "guard"), circuit("peer", "ABCDEF")],
    },
  );
  expect(describeGraph(graph).slice(0, 3)).toEqual([
    "Circuit: This tab → bridge → guard → exit",
    "Circuit: This tab → peer → bridge → guard",
    "Circuit: This tab → peer → tab ABCD",
  ]);
  expect(graph.edges.filter(({ from }) => from === "exit").map(({ kind }) => kind)).toEqual(["link", "tor"]);
});

test("the visitor's own relay is the visitor, and only a measured peer has a cost", () => {
  const peers = [{ fingerprint: "peer", cost: 12.4 }, { fingerprint: "OWN" }, { fingerprint: "ABCDEF" }];
  const graph = graphOf({ nodes, links: [["OWN", "peer"]] }, { ...IDLE, peers, relay: "OWN" });
  expect(describeGraph(graph).slice(-2)).toEqual(["peer (12 ms): linked to This tab", "tab ABCD: no link"]);
});

test("a peer's link to a Tor relay passes the bridge", () => {
  expect(describeGraph(graphOf({ nodes, links: [["guard", "peer"]] }, IDLE))).toContain(
    "bridge: linked to guard, peer",
  );
});
