/** Consensus diffs: a restricted `ed` script between two digests (proposal 140, as C tor's `consdiff.c` has it). */

import { sha3_256 } from "@noble/hashes/sha3.js";
import { type Bytes, concatAll, TorError } from "@tearless/base";
import { toByteString, toHex } from "@tearless/crypto";
import { MAX_CONSENSUS_SIZE } from "./consensus.ts";

const FIRST_LINE = "network-status-diff-version 1\n";
const NEWLINE = 10;

/** What a request names its consensus by: the SHA3-256 of the signed part, in hexadecimal. */
export function diffDigest(signedPart: Bytes): string {
  return toHex(sha3_256(signedPart)).toUpperCase();
}

export function isConsensusDiff(bytes: Bytes): boolean {
  return toByteString(bytes.subarray(0, FIRST_LINE.length)) === FIRST_LINE;
}

function refuse(problem: string): never {
  throw new TorError("malformed", `A consensus diff ${problem}.`);
}

/** Entry `n` is the offset at which line `n`, counted from 1, ends. */
function lineEnds(bytes: Bytes): number[] {
  const ends = [0];
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) ends.push(at + 1);
  return ends;
}

/** `baseDigest` is the base's `diffDigest`. The result is unverified, like any consensus that has just come. */
export function applyConsensusDiff(base: Bytes, baseDigest: string, diff: Bytes): Bytes {
  const text = toByteString(diff);
  const header =
    /^network-status-diff-version 1\nhash ([0-9a-f]{64}) ([0-9a-f]{64})\n/i.exec(text) ?? refuse("has no header");
  if (header[1]?.toUpperCase() !== baseDigest) refuse("is for another consensus");

  // Commands run from the last line to the first, so the result is gathered backwards.
  const ends = lineEnds(base);
  const pieces: Bytes[] = [];
  const command = /(\d{1,9})(?:,(\d{1,9}|\$))?([acd])\n/y;
  let untouched = ends.length - 1;
  for (let at = header[0].length; at < text.length; ) {
    command.lastIndex = at;
    const [, from, to, action] = command.exec(text) ?? refuse("has an unknown command");
    at = command.lastIndex;
    const first = Number(from);
    const last = to === "$" ? ends.length - 1 : Number(to ?? from);
    const kept = action === "a" ? first : first - 1;
    if ((to && (last <= first || action === "a")) || (to === "$" && action !== "d") || kept < 0)
      refuse("has a bad range");
    if (last > untouched || pieces.length > 4 * ends.length) refuse("has commands out of order");
    pieces.push(base.subarray(ends[last], ends[untouched]));
    untouched = kept;
    if (action === "d") continue;
    const end = text.indexOf("\n.\n", at - 1) + 1;
    if (end <= at) refuse("has an insertion that is empty or does not end");
    pieces.push(diff.subarray(at, end));
    at = end + 2;
  }
  pieces.push(base.subarray(0, ends[untouched]));

  if (pieces.reduce((length, piece) => length + piece.length, 0) > MAX_CONSENSUS_SIZE)
    refuse("makes too large a result");
  const result = concatAll(pieces.reverse());
  return diffDigest(result) === header[2]?.toUpperCase()
    ? result
    : refuse("does not give the consensus that it promises");
}
