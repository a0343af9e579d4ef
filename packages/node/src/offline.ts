/** Tells a machine that cannot connect anywhere from a relay that cannot be reached. */

import { createSocket } from "node:dgram";
import { isIPv6 } from "node:net";
import { type Endpoint, TorError } from "@tearless/base";

/** No other machine can cause these. */
const OWN_FAILURES = ["EADDRNOTAVAIL", "EAFNOSUPPORT", "EMFILE", "ENETDOWN", "ENFILE", "ENOBUFS", "ENOMEM"];
/** A distant router can report these of one relay, which must not hold the client to that relay for ever. */
const ROUTING_FAILURES = ["EHOSTUNREACH", "ENETUNREACH"];

/** Connecting a UDP socket asks the routing table, and sends nothing. */
function hasRoute({ host, port }: Endpoint): Promise<boolean> {
  const socket = createSocket(isIPv6(host) ? "udp6" : "udp4");
  return new Promise<boolean>((resolve) => {
    socket.on("error", () => resolve(false)).on("connect", () => resolve(true));
    socket.connect(port, host);
  }).finally(() => socket.close());
}

/** `cause` is the error of a TCP connection to `endpoint`. `undefined` if the fault may lie elsewhere. */
export async function offlineError(cause: unknown, endpoint: Endpoint): Promise<TorError | undefined> {
  const { code = "" } = (cause ?? {}) as NodeJS.ErrnoException;
  if (!OWN_FAILURES.includes(code) && (!ROUTING_FAILURES.includes(code) || (await hasRoute(endpoint))))
    return undefined;
  const mend = /FILE$/.test(code) ? "Raise its limit on open files" : "Check that it is online";
  return new TorError("offline", `This machine cannot connect to the network (${code}). ${mend}.`, { cause });
}
