/** The error for a relay that breaks the protocol. */

import { TorError } from "@tearless/base";

/** The peer broke the protocol. `what` says how, as in "sent a SENDME that it had not earned". */
export function violation(what: string): TorError {
  return new TorError("tor-protocol", `A relay broke the Tor protocol: it ${what}.`);
}
