/** Compares an early and a late part of each series of samples. */

import { MB, median } from "../bench/report.ts";
import type { Measure } from "./injected/results.ts";
import type { Sample } from "./record.ts";

/** The highest late median for an early one. */
const LIMITS: Record<Measure, (early: number) => number> = {
  // A page's heap is so small that a megabyte would hide a leak.
  heap: (early) => Math.min(1.1 * early + MB, 1.25 * early),
  sockets: (early) => 1.25 * early + 4,
  timers: (early) => 1.25 * early + 15,
};
export const MIN_SAMPLES = 8;

export interface Trend {
  measure: Measure;
  early: number;
  late: number;
  limit: number;
}

/** The second quarter against the last. In the first, code is still being loaded and compiled, and pools fill. */
export function trendsOf(samples: readonly Sample[]): Trend[] {
  const quarter = Math.ceil(samples.length / 4);
  return (Object.keys(LIMITS) as Measure[]).map((measure) => {
    const values = samples.map((sample) => sample[measure]);
    const [early, late] = [median(values.slice(quarter, 2 * quarter)), median(values.slice(-quarter))];
    return { measure, early, late, limit: Math.floor(LIMITS[measure](early)) };
  });
}
