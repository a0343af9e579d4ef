/** What the parts of one hosted service share. */

import type { TokenBucket } from "@tearless/base";
import type { Introduction } from "@tearless/protocol/onion";
import type { OnionNetwork } from "../network/network.ts";
import type { HostLimits } from "./options.ts";

export interface HostContext {
  readonly network: OnionNetwork;
  readonly address: string;
  readonly limits: HostLimits;
  /** Circuits to introduction points, of all descriptors. */
  readonly introductionBudget: TokenBucket;
  /** Asks for a round of upkeep before the next one is due. */
  wake(): void;
  /** A failure that is being dealt with. If the start times out, the last one is given as the cause. */
  note(error: unknown): void;
  /** One that is authentic, and that its point has not had before. `increment` is what its descriptor offers. */
  onIntroduction(introduction: Introduction, increment: number | undefined): void;
}

/** Takes a token if there is one. */
export function take(bucket: TokenBucket): boolean {
  const now = performance.now();
  if (bucket.wait(1, now) > 0) return false;
  bucket.spend(1, now);
  return true;
}
