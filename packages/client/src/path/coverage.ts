/** Whether enough relays are known to choose a path safely (path-spec, "When we have enough directory information"). */

import type { Directory } from "../directory/directory.ts";
import { type Position, weightedRelays } from "./weights.ts";

function shareAt(directory: Directory, position: Position, ifNone = 1): number {
  const { relays, weights } = weightedRelays(directory, position);
  let [weight, describedWeight, count, describedCount] = [0, 0, 0, 0];
  for (const [index, status] of relays.entries()) {
    if (position === "exit" && !status.flags.has("Exit")) continue;
    weight += weights[index] as number;
    count++;
    if (!directory.isDescribed(status)) continue;
    describedWeight += weights[index] as number;
    describedCount++;
  }
  if (weight > 0) return describedWeight / weight;
  return count > 0 ? describedCount / count : ifNone;
}

/** The share of all paths, by weight, for whose three relays the microdescriptors are at hand. */
export function describedShare(directory: Directory): number {
  const middle = shareAt(directory, "middle");
  return shareAt(directory, "guard") * middle * shareAt(directory, "exit", middle);
}
