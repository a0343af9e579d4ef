/**
 * Whether a verified directory is one that this client may build circuits from (path-spec, "When we have enough
 * directory information").
 */

import { hasCode, TorError } from "@tearless/base";
import { checkTime, isReasonablyLive, Protocols, type RouterStatus } from "@tearless/netdoc";
import { SUPPORTED_PROTOCOLS } from "@tearless/protocol";
import type { Directory } from "./directory.ts";
import { type Position, weightedRelays } from "./weights.ts";

type RelayFilter = (status: RouterStatus) => boolean;

/** A caller's constraints, for the positions that have any. */
export interface AllowedRelays {
  readonly middle?: RelayFilter | undefined;
  readonly exit?: RelayFilter | undefined;
}

/** A client reads no server descriptors: of `Desc` it needs only what reaches it in microdescriptors. */
const DIRECTORY_PROTOCOLS = "Cons=1-2 Desc=1-4 DirCache=1-2 Microdesc=1-3";
const ONION_PROTOCOLS = "HSDir=2 HSIntro=4 HSRend=1-2";

/** tor-spec, "Subprotocol versioning": a client that lacks a required one must stay off the network. */
export function checkProtocols({ consensus }: Directory): void {
  const lacking = consensus.requiredClientProtocols.missingFrom(
    new Protocols(`${SUPPORTED_PROTOCOLS} ${DIRECTORY_PROTOCOLS} ${ONION_PROTOCOLS}`),
  );
  if (lacking.length === 0) return;
  throw new TorError(
    "protocol-unsupported",
    `The Tor network now requires ${lacking.join(", ")}, which this release of Tearless lacks. The site must upgrade it.`,
  );
}

export function isUntimely(error: unknown): boolean {
  return hasCode(error, "consensus-expired", "consensus-not-yet-valid");
}

function neededPercent(directory: Directory): number {
  return directory.parameter("min_paths_for_circs_pct", 60, 25, 95);
}

export function isUsable(directory: Directory, now: number): boolean {
  return isReasonablyLive(directory.consensus, now) && describedShare(directory) * 100 >= neededPercent(directory);
}

function checkShare(directory: Directory, share: number, paths: string): void {
  const needed = neededPercent(directory);
  if (share * 100 >= needed) return;
  throw new TorError(
    "directory-incomplete",
    `The relays whose microdescriptors could be had make ${Math.floor(share * 100)}% of ${paths}, ` +
      `and ${needed}% are needed to choose one safely. Try again later, or use another bridge.`,
  );
}

export function checkUsable(directory: Directory, now: number): void {
  checkTime(directory.consensus, now);
  checkShare(directory, describedShare(directory), "the network's paths");
}

/** Otherwise whoever withholds a few microdescriptors could choose among the relays that the caller allows. */
export function checkAllowedUsable(directory: Directory, allowed: AllowedRelays): void {
  if (!allowed.middle && !allowed.exit) return;
  checkShare(directory, describedShare(directory, allowed), "the paths that the constraints allow");
}

/** Among the relays that are allowed and have the flag, if there are any. */
function shareAt(directory: Directory, position: Position, isAllowed?: RelayFilter, flag?: string): number | undefined {
  const { relays, weights } = weightedRelays(directory, position);
  let [weight, describedWeight, count, describedCount] = [0, 0, 0, 0];
  for (const [index, status] of relays.entries()) {
    if ((flag && !status.flags.has(flag)) || isAllowed?.(status) === false) continue;
    weight += weights[index] as number;
    count++;
    if (!directory.isDescribed(status)) continue;
    describedWeight += weights[index] as number;
    describedCount++;
  }
  if (weight > 0) return describedWeight / weight;
  return count > 0 ? describedCount / count : undefined;
}

/**
 * The share of all paths, by weight, for whose three relays the microdescriptors are at hand. Constraints on the guard do
 * not count: one that is not described is never passed over. Where no relay is allowed, nothing is missing.
 */
export function describedShare(directory: Directory, allowed: AllowedRelays = {}): number {
  const middle = shareAt(directory, "middle", allowed.middle) ?? 1;
  const anyExit = shareAt(directory, "exit", undefined, "Exit") ?? middle;
  // As in C tor, relays without the Exit flag count only if none with it is allowed.
  const allowedExit =
    allowed.exit && (shareAt(directory, "exit", allowed.exit, "Exit") ?? shareAt(directory, "exit", allowed.exit));
  return (shareAt(directory, "guard") ?? 1) * middle * Math.min(anyExit, allowedExit ?? 1);
}
