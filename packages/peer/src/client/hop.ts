/** A listed peer as the hop of a circuit. */

import type { TrackedCircuit } from "@tearless/circuits";
import { Protocols } from "@tearless/netdoc";
import { type ClientHandshake, type ConsensusParameter, chooseHandshake } from "@tearless/protocol";
import type { Peer, PeerList } from "../membership.ts";

export interface PeerHop extends Peer {
  readonly kind: "peer" | "bridge";
  readonly nickname: string;
}

export type PeerCircuit = TrackedCircuit<PeerHop>;

/** Peers have no consensus, so that no bridge can give one client values of its own. */
export const defaults: ConsensusParameter = (_, fallback) => fallback;

/**
 * Between an onion service and its client. A SENDME costs each tab on its way about as much as a full message of a data
 * channel, which holds 124 cells, so one acknowledges that many in place of 31. The window's floor and step grow to match.
 */
const END_TO_END: Readonly<Record<string, number>> = {
  cc_sendme_inc: 124,
  cc_cwnd_init: 372,
  cc_cwnd_min: 372,
  cc_cwnd_inc: 4,
};
export const endToEnd: ConsensusParameter = (name, fallback) => END_TO_END[name] ?? fallback;

/**
 * What is asked of every peer: ntor-v3 and congestion control. Relay=5-6 is left out, and with it CGO. Its cost for each
 * cell falls on tabs, and the tagging that it stops tells two hostile peers no more than timing does in so small a network.
 */
export const PEER_PROTOCOLS = /* @__PURE__ */ new Protocols("FlowCtrl=1-2 HSIntro=4-5 Relay=2-4");

export function hopOf(peer: Peer, list: PeerList): PeerHop {
  const isRouter = peer.fingerprint === list.router.fingerprint;
  return { ...peer, kind: isRouter ? "bridge" : "peer", nickname: isRouter ? "Bridge" : "Peer" };
}

export function handshakeWith(peer: Peer): Promise<ClientHandshake> {
  return chooseHandshake({ ...peer, protocols: PEER_PROTOCOLS }, defaults);
}
