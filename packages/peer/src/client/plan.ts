/** What a circuit among peers must look like, according to one list. */

import { TorError } from "@tearless/base";
import { equal } from "@tearless/crypto";
import { toFingerprint } from "@tearless/netdoc";
import type { NamedRelay, OnionCircuitRequest } from "@tearless/onion";
import { LinkSpecifierType, linkSpecifiersOf } from "@tearless/protocol";
import type { Peer, PeerList } from "../membership.ts";
import type { PeerListSource } from "./list-source.ts";

export interface Plan {
  readonly list: PeerList;
  /** Those that the client's own `hops` are drawn from. */
  readonly peers: readonly Peer[];
  /** The hop after those is one of these. A client's rendezvous point among the tabs is its own last hop instead. */
  readonly ends: readonly Peer[] | undefined;
}

/** The other side needs `hops` tabs beside the point, so tabs are points only where there are more than that. */
export function pointsOf(list: PeerList, peers: readonly Peer[], hops: number): readonly Peer[] {
  if (peers.length > hops) return peers;
  return list.isRouterAPoint ? [list.router] : [];
}

/** Whoever wrote a descriptor or an introduction may be hostile, so the list alone says where a circuit may go. */
function peerNamed({ specifiers, ntorKey }: NamedRelay, list: PeerList): Peer {
  const identity = specifiers.find(({ type }) => type === LinkSpecifierType.rsaIdentity)?.value;
  if (identity?.length !== 20) {
    throw new TorError("malformed", "An onion service or its client named a relay without an RSA identity.");
  }
  const fingerprint = toFingerprint(identity);
  const peer = list.peer(fingerprint);
  if (!peer) throw new TorError("relay-unreachable", `Relay ${fingerprint} is not on the peer list. It may have left.`);
  const listed = linkSpecifiersOf(peer);
  const isSame =
    specifiers.length === listed.length &&
    listed.every(({ type, value }) => specifiers.some((each) => each.type === type && equal(each.value, value)));
  if (isSame && equal(ntorKey, peer.ntorKey)) return peer;
  throw new TorError("relay-identity", `Peer ${fingerprint} was named with other keys than the peer list gives it.`);
}

export function planOf(request: OnionCircuitRequest, list: PeerList, lists: PeerListSource, hops: number): Plan {
  const { side, purpose, to, avoid = [] } = request;
  if (to) {
    const end = peerNamed(to, list);
    const isRouter = end.fingerprint === list.router.fingerprint;
    if (purpose === "directory" ? !isRouter : isRouter && !list.isRouterAPoint) {
      throw new TorError("malformed", `Relay ${end.fingerprint} was named for ${purpose}, which is not its role.`);
    }
    const isChoosable = lists.usable(list).some(({ fingerprint }) => fingerprint === end.fingerprint);
    return { list, peers: lists.demand(list, isChoosable ? hops + 1 : hops), ends: [end] };
  }
  if (purpose !== (side === "client" ? "rendezvous" : "introduction")) {
    throw new TorError("bad-argument", `A ${side}'s ${purpose} circuit needs a relay to go to.`);
  }
  const peers = lists.demand(list, list.isRouterAPoint ? hops : hops + 1);
  if (side === "client" && peers.length > hops && avoid.length === 0) return { list, peers, ends: undefined };
  const ends = pointsOf(list, peers, hops).filter(({ fingerprint }) => !avoid.includes(fingerprint));
  if (ends.length === 0) throw new TorError("no-path", `No further peer can be the ${purpose} point.`);
  return { list, peers, ends };
}
