/** Verified directories of made-up relays. */

import { parseNetwork, splitMicrodescriptors } from "@tearless/netdoc";
import {
  bytesOf,
  type ConsensusOptions,
  type MadeUpRelay,
  makeAuthority,
  makeConsensus,
  microdescriptorOf,
} from "../../../netdoc/src/testing/made-up-directory.ts";
import { type Bundle, verifyBundle } from "../bundle.ts";
import type { Directory } from "../directory.ts";

export { bytesOf, makeRelay } from "../../../netdoc/src/testing/made-up-directory.ts";

const authorities = [makeAuthority(), makeAuthority(), makeAuthority()];
export const torrc = ["TestingTorNetwork 1", ...authorities.map(({ line }) => line)].join("\n");
export const network = parseNetwork(torrc);
/** Fields of a relay that exits to the web. */
export const EXIT = { flags: "Exit Fast Running Stable V2Dir Valid", lines: ["p accept 80,443"] };

export function makeBundle(relays: MadeUpRelay[], options?: ConsensusOptions): Bundle {
  return {
    certificates: bytesOf(authorities.map(({ certificate }) => certificate).join("")),
    consensus: bytesOf(makeConsensus(relays, authorities, options)),
    microdescriptors: relays.flatMap((relay) => splitMicrodescriptors(bytesOf(microdescriptorOf(relay)))),
  };
}

export function makeDirectory(relays: MadeUpRelay[], options?: ConsensusOptions): Promise<Directory> {
  return verifyBundle(makeBundle(relays, options), network, Date.now());
}

/** A linear congruential generator modulo 2^48, for draws that repeat. */
export function seeded(seed: number): () => number {
  let state = BigInt(seed);
  return () => {
    state = BigInt.asUintN(48, state * 0x5deece66dn + 11n);
    return Number(state) / 2 ** 48;
  };
}
