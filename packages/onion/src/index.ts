/**
 * Onion services, both ends (rend-spec). To reach one, the client asks the directories that the hash ring names for
 * its descriptor, sets up a rendezvous point, and sends an introduction; the joined circuit is then a `Tunnel`. To host
 * one, a service keeps introduction points, uploads a descriptor for each time period, and answers introductions within
 * its limits. Neither side chooses paths or knows a consensus: both ask an `OnionNetwork`. Tor's is in network/, with
 * vanguards and the ring, and the peer package has another.
 */

export { OnionClient } from "./client/onion-client.ts";
export { deleteIdentity, loadIdentity, readIdentity } from "./host/identity.ts";
export type { HostedService, HostLimits, HostOptions } from "./host/options.ts";
export { hostService } from "./host/service.ts";
export type { NamedRelay } from "./network/named-relay.ts";
export type { ListedRelay, NetworkView, OnionCircuit, OnionCircuitRequest, OnionNetwork } from "./network/network.ts";
export { torOnionNetwork } from "./network/tor-network.ts";
export {
  type HostEvents,
  type HostRequest,
  type OnionServices,
  type OnionServicesOptions,
  type OnionTarget,
  type OpenService,
  onionServices,
} from "./services.ts";
