/** Which failures are worth another try, and when. */

import { type BackoffSchedule, backoffMs, messageOf, quote, retryOf, SECOND, TorError } from "@tearless/base";
import { StatusError } from "./answer.ts";

const RETRY_BACKOFF: BackoffSchedule = { firstMs: SECOND, maxMs: 60 * SECOND, jitter: [0.5, 1] };

/** The client may come from another copy of the library, with a class of its own, or be no Tor client at all. */
export function toTorError(cause: unknown): TorError {
  if (cause instanceof TorError) return cause;
  if (cause instanceof Error && cause.name === "TorError") {
    return new TorError((cause as TorError).code, cause.message, { cause });
  }
  const message = `The connection failed with ${quote(messageOf(cause))}. Check the network and try again.`;
  return new TorError("connection-closed", message, { cause });
}

export function isRetryable(error: TorError): boolean {
  return error instanceof StatusError ? [500, 502, 503, 504].includes(error.status) : retryOf(error) === "soon";
}

/** Doubles with each failure in a row. It is drawn at random, so that downloads do not come back in step. */
export function retryDelay(earlierFailures: number): number {
  return backoffMs(RETRY_BACKOFF, earlierFailures);
}
