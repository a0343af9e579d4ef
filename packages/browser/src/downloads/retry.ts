/** Which failures are worth another try, and when. */

import { type ErrorCode, messageOf, quote, SECOND, TorError } from "@tearless/base";
import { secureRandom } from "@tearless/crypto";
import { StatusError } from "./answer.ts";

const FIRST_DELAY = SECOND;
const MAX_DELAY = 60 * SECOND;

/** Failures of the route. Any other, such as a certificate's, would only happen again or help an attacker. */
const PASSING: readonly ErrorCode[] = [
  "bridge-busy",
  "bridge-unreachable",
  "cell-corrupt",
  "circuit-destroyed",
  "circuit-handshake",
  "circuit-truncated",
  "connection-closed",
  "connection-refused",
  "connection-reset",
  "connection-timeout",
  "directory-incomplete",
  "directory-unavailable",
  "exit-failed",
  "http-truncated",
  "no-route",
  "relay-unreachable",
  "timeout",
  "tls-bad-record",
  "tls-truncated",
  "tor-protocol",
];

/** The client may come from another copy of the library, with a class of its own, or be no Tor client at all. */
export function toTorError(cause: unknown): TorError {
  if (cause instanceof TorError) return cause;
  if (cause instanceof Error && cause.name === "TorError") {
    return new TorError((cause as TorError).code, cause.message, { cause });
  }
  const message = `The connection failed with ${quote(messageOf(cause))}. Check the network and try again.`;
  return new TorError("connection-closed", message, { cause });
}

export function mayPass(error: TorError): boolean {
  return error instanceof StatusError ? [500, 502, 503, 504].includes(error.status) : PASSING.includes(error.code);
}

/** Doubles with each failure in a row. It is drawn at random, so that downloads do not come back in step. */
export function retryDelay(earlierFailures: number): number {
  return Math.min(FIRST_DELAY * 2 ** earlierFailures, MAX_DELAY) * (0.5 + secureRandom() / 2);
}
