/** What the bridge's two onion routers have in common: each is unpublished, is no exit, and is reached by WebSocket. */

import { ExitPolicy } from "@tearless/netdoc";
import { DEFAULT_LIMITS, type RelayLimits, type RelaySettings } from "@tearless/relay";

/** C tor's default `BandwidthRate`. The bridge's own byte rates hold the visitors back. */
const BANDWIDTH = 2 ** 30;

export function routerSettings(
  own: Pick<RelaySettings, "network" | "nickname" | "ipv4" | "onionRoles">,
  limits: Partial<RelayLimits>,
): RelaySettings {
  return {
    ...own,
    family: [],
    exitPolicy: ExitPolicy.none(),
    isBridge: true,
    publishes: false,
    bandwidth: { rate: BANDWIDTH, burst: BANDWIDTH },
    // It is told no addresses, so one address could fill a lower limit on link handshakes. The bridge counts them.
    limits: { ...DEFAULT_LIMITS, linkHandshakes: DEFAULT_LIMITS.links, ...limits },
  };
}
