/**
 * A cache can pair a page's file with a worker's file of another release. The worker might then overlook a field that
 * it does not know, such as an isolation key or a path constraint, so each side refuses any version but its own.
 */

import { TorError } from "@tearless/base";

/** Raise this with any change to the messages between page and worker. The first release sent no version. */
export const PROTOCOL_VERSION = 2;

/** Each side calls this with what the other said in `hello`. */
export function agreeOnVersion(theirs: unknown): number {
  if (theirs === PROTOCOL_VERSION) return PROTOCOL_VERSION;
  const message =
    "The page's script and the worker's file are from different releases of Tearless. " +
    "Serve both from one release, and clear any cache that holds the other.";
  throw new TorError("worker-failed", message);
}
