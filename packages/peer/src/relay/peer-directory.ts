/** The peer list, as a router's directory. */

import { equal } from "@tearless/crypto";
import type { DocumentStore } from "@tearless/directory";
import type { Fingerprint } from "@tearless/netdoc";
import type { ConsensusParameter, RelayIdentity } from "@tearless/protocol";
import type { Peer } from "../membership.ts";

/** Never those of a consensus, which one end of a handshake may have and the other lack. */
export const peerParameters: ConsensusParameter = (name, fallback) =>
  name === "DoSRefuseSingleHopClientRendezvous" ? 1 : fallback;

/** Whether a link has proven both of the peer's keys. */
export function hasIdentity(peer: Peer | undefined, { ed25519Identity }: RelayIdentity): boolean {
  return !!peer && !!ed25519Identity && equal(peer.ed25519Identity, ed25519Identity);
}

export function directoryOfPeers(
  find: (fingerprint: Fingerprint) => Peer | undefined,
): Pick<DocumentStore, "parameter" | "relay" | "isRelayAddress" | "isRelayEndpoint"> {
  return {
    parameter: peerParameters,
    relay(fingerprint) {
      const peer = find(fingerprint);
      return peer && { ipv4: peer.ipv4, ipv6: undefined, ed25519Identity: peer.ed25519Identity };
    },
    // No link comes with an address, and nothing exits.
    isRelayAddress: () => false,
    isRelayEndpoint: () => false,
  };
}
