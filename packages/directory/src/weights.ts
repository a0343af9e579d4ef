/** How likely each relay is to be drawn for a position, and the draw (path-spec, "Weighting node selection"). */

import { INT32_MAX } from "@tearless/base";
import { type Random, randomBelow, secureRandom } from "@tearless/crypto";
import type { RouterStatus } from "@tearless/netdoc";
import type { Directory } from "./directory.ts";

export type Position = "guard" | "middle" | "exit" | "directory";

/** For each position, the weight of a relay with neither flag, with Guard, with Exit, and with both. */
const POSITION_WEIGHTS: Readonly<Record<Position, readonly (string | undefined)[]>> = {
  guard: ["Wgm", "Wgg", undefined, "Wgd"],
  middle: ["Wmm", "Wmg", "Wme", "Wmd"],
  exit: ["Wem", "Weg", "Wee", "Wed"],
  directory: ["Wbm", "Wbg", "Wbe", "Wbd"],
};
/** A further factor for relays that also serve the directory. */
const CACHE_WEIGHTS = ["Wmb", "Wgb", "Web", "Wdb"];

export interface WeightedRelays {
  readonly relays: readonly RouterStatus[];
  readonly weights: Float64Array;
  /** The running sums of `weights`. */
  readonly sums: Float64Array;
}

/** Every listed relay counts as Running and Valid, so that the authorities may drop those flags (dir-spec, "s"). */
export function isEligible({ flags }: RouterStatus, position: Position): boolean {
  if (position === "middle") return true;
  if (flags.has("MiddleOnly")) return false;
  if (position === "exit") return !flags.has("BadExit");
  // A guard must be fit for every kind of circuit (guard-spec, "The guards listed in the current consensus").
  return (position === "guard" ? ["Guard", "Fast", "Stable", "V2Dir"] : ["V2Dir"]).every((flag) => flags.has(flag));
}

function weigh(directory: Directory, position: Position): WeightedRelays {
  const { bandwidthWeights } = directory.consensus;
  const scale = directory.parameter("bwweightscale", 10_000, 1, INT32_MAX);
  const factorsOf = (names: readonly (string | undefined)[]): number[] =>
    names.map((name) => (name === undefined ? 0 : Math.min(1, (bandwidthWeights.get(name) ?? -1) / scale)));
  const own = factorsOf(POSITION_WEIGHTS[position]);
  const cache = position === "directory" ? [1, 1, 1, 1] : factorsOf(CACHE_WEIGHTS);
  // As in C tor: if any of them is missing, bandwidth alone counts.
  const complete = [...own, ...cache].every((factor) => factor >= 0);

  const relays = directory.consensus.relays.filter((status) => isEligible(status, position));
  const weights = Float64Array.from(relays, ({ flags, bandwidth }) => {
    const kind = (flags.has("Guard") ? 1 : 0) + (flags.has("Exit") && !flags.has("BadExit") ? 2 : 0);
    return complete
      ? bandwidth * (own[kind] as number) * (flags.has("V2Dir") ? (cache[kind] as number) : 1)
      : bandwidth;
  });
  let sum = 0;
  const sums = weights.map((weight) => {
    sum += weight;
    return sum;
  });
  return { relays, weights, sums };
}

const computed = new WeakMap<Directory, Partial<Record<Position, WeightedRelays>>>();

/** The relays whose flags allow the position. */
export function weightedRelays(directory: Directory, position: Position): WeightedRelays {
  const tables = computed.get(directory) ?? {};
  computed.set(directory, tables);
  tables[position] ??= weigh(directory, position);
  return tables[position];
}

const QUICK_DRAWS = 64;

/** The first index whose running sum exceeds `point`. */
function indexAt(sums: ArrayLike<number>, point: number): number {
  let [low, high] = [0, sums.length - 1];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((sums[middle] as number) > point) high = middle;
    else low = middle + 1;
  }
  return low;
}

/**
 * Among the relays that `accepts`; evenly, if none of them has any weight. Drawing from all and drawing again on a
 * refusal gives the same odds as filtering first, and spares parsing thousands of microdescriptors.
 */
export function draw(
  { relays, weights, sums }: WeightedRelays,
  accepts: (status: RouterStatus) => boolean,
  random: Random = secureRandom,
): RouterStatus | undefined {
  const total = sums.at(-1) ?? 0;
  for (let attempt = 0; total > 0 && attempt < QUICK_DRAWS; attempt++) {
    const status = relays[indexAt(sums, random() * total)] as RouterStatus;
    if (accepts(status)) return status;
  }

  const accepted: RouterStatus[] = [];
  const acceptedSums: number[] = [];
  let sum = 0;
  for (const [index, status] of relays.entries()) {
    if (!accepts(status)) continue;
    sum += weights[index] as number;
    accepted.push(status);
    acceptedSums.push(sum);
  }
  return accepted[sum > 0 ? indexAt(acceptedSums, random() * sum) : randomBelow(accepted.length, random)];
}
