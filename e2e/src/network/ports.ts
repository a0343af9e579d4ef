/** Loopback ports: listening on one, and finding one for a program that must be told its port in advance. */

import { randomInt } from "node:crypto";
import { canListen } from "../../../apps/demo/server/ports.ts";

export { canListen, listen } from "../../../apps/demo/server/ports.ts";

/** Below the ranges from which systems give ports to outgoing connections and to listeners on port 0. */
const FIXED_PORTS = { first: 12_000, end: 32_000 };
const handedOut = new Set<number>();

/** A port that is free now, and that only a program asking for this very number can take before it is used. */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(FIXED_PORTS.first, FIXED_PORTS.end);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    if (await canListen("127.0.0.1", port)) return port;
  }
  throw new Error(`No free port on 127.0.0.1 from ${FIXED_PORTS.first} to ${FIXED_PORTS.end}.`);
}
