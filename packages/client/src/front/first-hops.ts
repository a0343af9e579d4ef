/** How a client gets to the first Tor relay of a circuit: over its own links, or through a relay in front of that. */

import type { Circuit } from "@tearless/protocol";
import type { FirstHop, Links } from "../circuits/links.ts";
import type { Directory } from "../directory/directory.ts";
import type { RelayInfo } from "../reports.ts";

/** A failure of what stands in front must pass `isRouteFailure`, or the guard takes the blame. */
export interface FirstHops extends Pick<Links, "firstHop" | "closeDead" | "pad"> {
  /** `directory` may have the relay's onion key, without which no other relay can extend to it. */
  directoryCircuit(relay: FirstHop, directory?: Directory): Promise<Circuit>;
  /** The hops that such a circuit has before the first Tor relay. */
  inFrontOf?(circuit: Circuit): readonly RelayInfo[];
}
