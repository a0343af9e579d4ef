/** How a relay is set up. */

import type { Endpoint } from "@tearless/base";
import type { ExitPolicy, Fingerprint, Network } from "@tearless/netdoc";

export interface RelayLimits {
  /** Open and opening, in both directions. */
  readonly links: number;
  /** Accepted from one address that is not a listed relay's. */
  readonly linksPerAddress: number;
  readonly circuits: number;
  readonly circuitsPerLink: number;
  /** Link handshakes under way. */
  readonly linkHandshakes: number;
  /** Circuit handshakes that run or wait. */
  readonly circuitHandshakes: number;
  readonly streams: number;
  readonly streamsPerCircuit: number;
  /** Bytes that wait in all queues together. */
  readonly queuedBytes: number;
  /** Bytes of the onion-service descriptors that it holds as an HSDir. */
  readonly onionDescriptorBytes: number;
}

export const DEFAULT_LIMITS: RelayLimits = {
  links: 16_384,
  linksPerAddress: 50,
  circuits: 50_000,
  circuitsPerLink: 10_000,
  linkHandshakes: 512,
  circuitHandshakes: 2048,
  streams: 16_384,
  streamsPerCircuit: 1024,
  queuedBytes: 256 * 1024 * 1024,
  onionDescriptorBytes: 128 * 1024 * 1024,
};

/** HSDir, introduction point and rendezvous point. */
export const ONION_ROLES = ["directory", "introduction", "rendezvous"] as const;
export type OnionRole = (typeof ONION_ROLES)[number];

export interface RelaySettings {
  readonly network: Network;
  readonly nickname: string;
  readonly contact?: string | undefined;
  /** The ORPorts that others are told. */
  readonly ipv4: Endpoint;
  readonly ipv6?: Endpoint | undefined;
  readonly family: readonly Fingerprint[];
  /** Complete: private and own addresses, IPv6 and the default rules are already in it. */
  readonly exitPolicy: ExitPolicy;
  /** A Tor bridge is in no consensus, and does not show its identity on the links that it opens. */
  readonly isBridge: boolean;
  /** Whether its descriptors go to the network's authorities. */
  readonly publishes: boolean;
  /** Bytes a second, and at once, for reading and for writing each. */
  readonly bandwidth: { readonly rate: number; readonly burst: number };
  readonly limits: RelayLimits;
  /** What it does for onion services. By default all, but nothing on a bridge, which no consensus offers for that. */
  readonly onionRoles?: readonly OnionRole[] | undefined;
}

export function onionRolesOf(settings: Pick<RelaySettings, "onionRoles" | "isBridge">): readonly OnionRole[] {
  return settings.onionRoles ?? (settings.isBridge ? [] : ONION_ROLES);
}
