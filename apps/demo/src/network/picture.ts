/** Reads the network's state and shows it, as a drawing and as text. */

import type { TorClient } from "tearless";
import { byId, element } from "../shared/dom.ts";
import type { PeerSession } from "../shared/peer-session.ts";
import { Drawing } from "./drawing.ts";
import { describeGraph, graphOf, type Topology } from "./graph.ts";

const ANSWER_TIME = 5000;

export interface Picture {
  update(): Promise<void>;
  settle(): void;
}

export function openPicture(url: string, tor: TorClient, session: PeerSession): Picture {
  const drawing = new Drawing(byId("network-picture"));
  const text = byId("network-text");

  async function update(): Promise<void> {
    const response = await fetch(url, { cache: "no-store", signal: AbortSignal.timeout(ANSWER_TIME) });
    const topology: Topology = await response.json();
    const graph = graphOf(topology, {
      peers: (await session.peers?.list()) ?? [],
      torCircuits: tor.circuits,
      peerCircuits: session.peers?.circuits ?? [],
      relay: session.relay?.fingerprint,
    });
    drawing.show(graph);
    const lines = describeGraph(graph);
    if (lines.join("") !== text.textContent) text.replaceChildren(...lines.map((line) => element("li", "", line)));
  }

  return { update, settle: () => drawing.settle() };
}
