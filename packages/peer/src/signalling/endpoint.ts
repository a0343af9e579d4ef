/** The made-up address that stands for a peer wherever Tor's messages need one. */

import type { Endpoint } from "@tearless/base";
import type { Fingerprint } from "@tearless/netdoc";
import type { RelayKeys } from "@tearless/relay";
import type { Peer } from "../membership.ts";

/** The fingerprint's first 44 bits, as an address in 240.0.0.0/4, which is never routed, and a port. */
export function peerEndpoint(fingerprint: Fingerprint): Endpoint {
  const hex = (start: number, end: number): number => Number.parseInt(fingerprint.slice(start, end), 16);
  return { host: `${240 + hex(0, 1)}.${hex(1, 3)}.${hex(3, 5)}.${hex(5, 7)}`, port: hex(7, 11) || 1 };
}

/** How the relay with these keys is listed. */
export function peerOf(keys: Pick<RelayKeys, "fingerprint" | "ed25519Identity" | "onionKeys">): Peer {
  const { fingerprint, ed25519Identity, onionKeys } = keys;
  return { fingerprint, ed25519Identity, ntorKey: onionKeys[0].publicKey, ipv4: peerEndpoint(fingerprint) };
}
