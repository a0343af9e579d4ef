/** When to ask for the next consensus (dir-spec, "Downloading network-status documents"; C tor's figures). */

import { MINUTE, SECOND } from "@tearless/base";
import { type Random, secureRandom } from "@tearless/crypto";
import type { UnverifiedConsensus } from "@tearless/netdoc";

/** A cache asks soon after a new consensus appears. Clients ask later, and spread out, when the caches have it. */
export type DirectoryRole = "client" | "cache";

type Lifetime = Pick<UnverifiedConsensus, "validAfter" | "freshUntil" | "validUntil">;

export function nextDownloadTime(lifetime: Lifetime, role: DirectoryRole, random: Random = secureRandom): number {
  const { validAfter, freshUntil, validUntil } = lifetime;
  const interval = freshUntil - validAfter;
  if (role === "cache") {
    return freshUntil + Math.max(SECOND, Math.min(2 * MINUTE, interval / 16)) + (random() * interval) / 2;
  }
  const start = freshUntil + (interval * 3) / 4;
  return start + (random() * (validUntil - start) * 7) / 8;
}

/** Rounds that bring no new consensus come ever more slowly, down to about four in a voting interval. */
export function pauseBeforeRound(
  { validAfter, freshUntil }: Lifetime,
  untilDue: number,
  isComplete: boolean,
  fruitlessRounds: number,
): number {
  const interval = freshUntil - validAfter;
  const backoff = Math.min(SECOND * 2 ** fruitlessRounds, interval / 4) * (0.5 + secureRandom());
  // A cache that lacks microdescriptors needs a while to get them.
  const untilRetry = isComplete ? untilDue : backoff + Math.min(MINUTE, interval / 8);
  return Math.max(backoff, Math.min(untilDue, untilRetry));
}
