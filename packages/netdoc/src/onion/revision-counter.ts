/** Revision counters that grow with time but do not show it (rend-spec, appendix F.2). */

import { type Bytes, SECOND } from "@tearless/base";
import { encrypt, hash } from "./primitives.ts";

/** 24 days, which is past the end of the longest period. It bounds the work when the clock is wrong. */
const MAX_SECONDS = 2 ** 21;

/** The sum of `count` words of a keystream, each plus one, so that a larger count always gives more. */
export async function encryptInOrder(key: Bytes, count: number): Promise<bigint> {
  const words = new DataView((await encrypt(key, new Uint8Array(16), new Uint8Array(2 * count))).buffer);
  let sum = count;
  for (let index = 0; index < count; index++) sum += words.getUint16(2 * index, true);
  return BigInt(sum);
}

/** The same as C tor's, so that either can take over from the other. `elapsed` is in milliseconds. */
export function revisionCounter(blindedSecret: Bytes, elapsed: number): Promise<bigint> {
  const seconds = Math.min(MAX_SECONDS, Math.max(0, Math.floor(elapsed / SECOND)) + 1);
  return encryptInOrder(hash("rev-counter-generation\0", blindedSecret), seconds);
}
