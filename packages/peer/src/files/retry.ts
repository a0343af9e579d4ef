/** When to try again, and when not to. */

import { hasCode, SECOND } from "@tearless/base";

/** The pause after this many failures in a row. */
export function pauseAfter(failures: number, longest = 15 * SECOND): number {
  return Math.min(longest, SECOND * 2 ** (failures - 1));
}

/** Whether this client has no way into the peer network. A call that has only begun says so at once. */
export function isCutOff(error: unknown): boolean {
  return hasCode(
    error,
    "bridge-refused",
    "bridge-unreachable",
    "ice-failed",
    "peer-list-invalid",
    "too-few-peers",
    "webrtc-unavailable",
  );
}
