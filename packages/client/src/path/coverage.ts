/** Whether enough relays are known to choose a path safely (path-spec, "When we have enough directory information"). */

import type { Directory } from "../directory/directory.ts";
import { obeys, type PathRules, rulesAt } from "./constraints.ts";
import { type Position, weightedRelays } from "./weights.ts";

/** Among the relays that obey the position's rules and have the flag, if there are any. */
function shareAt(directory: Directory, position: Position, rules?: PathRules, flag?: string): number | undefined {
  const { relays, weights } = weightedRelays(directory, position);
  const own = rulesAt(rules, position);
  let [weight, describedWeight, count, describedCount] = [0, 0, 0, 0];
  for (const [index, status] of relays.entries()) {
    if ((flag && !status.flags.has(flag)) || !obeys(status, own)) continue;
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
 * The share of all paths, by weight, for whose three relays the microdescriptors are at hand. Rules for the guard do
 * not count: one that is not described is never passed over. Where no relay obeys, nothing is missing.
 */
export function describedShare(directory: Directory, rules?: PathRules): number {
  const middle = shareAt(directory, "middle", rules) ?? 1;
  const anyExit = shareAt(directory, "exit", undefined, "Exit") ?? middle;
  // As in C tor, relays without the Exit flag count only if none with it is allowed.
  const allowedExit =
    rulesAt(rules, "exit").length > 0
      ? (shareAt(directory, "exit", rules, "Exit") ?? shareAt(directory, "exit", rules))
      : undefined;
  return (shareAt(directory, "guard") ?? 1) * middle * Math.min(anyExit, allowedExit ?? 1);
}
