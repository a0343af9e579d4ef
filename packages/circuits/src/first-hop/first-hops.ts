/** How a client gets to the first Tor relay of a circuit: over its own links, or through a relay in front of that. */

import type { RelayInfo } from "@tearless/client";
import type { Directory } from "@tearless/directory";
import type { Circuit } from "@tearless/protocol";
import type { FirstHop, Links } from "../links/links.ts";

/** A failure of what stands in front must pass `isTransportFailure`, or the guard takes the blame. */
export interface FirstHops extends Pick<Links, "firstHop" | "closeDead" | "pad"> {
  /** `directory` may have the relay's onion key, without which no other relay can extend to it. */
  directoryCircuit(relay: FirstHop, directory?: Directory): Promise<Circuit>;
  /** The hops that such a circuit has before the first Tor relay. */
  inFrontOf?(circuit: Circuit): readonly RelayInfo[];
}
