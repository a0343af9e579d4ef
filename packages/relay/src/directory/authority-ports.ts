/** Finds the authorities' DirPorts, which the parsed consensus leaves out because no client uses them. */

import type { Endpoint } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import type { Consensus } from "@tearless/netdoc";

const VOTER = /^dir-source(?: \S+){3} (\S+) (\d+) /gm;
/** For the bridge authority, and for one that has missed a vote. */
const FLAGGED = /^r(?: \S+){4} (\S+) \d+ (\d+).*\n(?:[am] .*\n)*s(?: \S+)* Authority\s/gm;

export function authorityDirPorts({ signedPart }: Consensus): Endpoint[] {
  const text = toByteString(signedPart);
  return [...text.matchAll(VOTER), ...text.matchAll(FLAGGED)]
    .map(([, host = "", port]) => ({ host, port: Number(port) }))
    .filter(({ port }) => port !== 0);
}
