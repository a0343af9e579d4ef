/** When to try again, and when not to. */

import { backoffMs, hasCode, isTransportFailure, SECOND } from "@tearless/base";

/** The pause after this many failures in a row. */
export function pauseAfter(failures: number, maxMs = 15 * SECOND): number {
  return backoffMs({ firstMs: SECOND, maxMs }, failures - 1);
}

/**
 * Whether this client has no way into the peer network. A call that has only begun says so at once. A busy bridge, a
 * moment offline and one peer that has left do not count: the next try, seconds later, may well work.
 */
export function isCutOff(error: unknown): boolean {
  return isTransportFailure(error) && !hasCode(error, "bridge-busy", "offline", "peer-unreachable");
}
