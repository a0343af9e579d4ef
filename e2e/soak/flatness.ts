/** Compares an early and a late part of each series of samples. */

import { MB, median } from "../bench/report.ts";
import type { Measure, Sample } from "./record.ts";

/** The late median may be the early one times `factor`, and `slack` more. */
const ALLOWED: Record<Measure, { factor: number; slack: number }> = {
  heap: { factor: 1.1, slack: MB },
  sockets: { factor: 1.25, slack: 4 },
  timers: { factor: 1.25, slack: 15 },
};
export const FEWEST_SAMPLES = 8;

export interface Trend {
  measure: Measure;
  early: number;
  late: number;
  limit: number;
}

/** The second quarter against the last. In the first, code is still being loaded and compiled, and pools fill. */
export function trendsOf(samples: readonly Sample[]): Trend[] {
  const quarter = Math.ceil(samples.length / 4);
  return (Object.keys(ALLOWED) as Measure[]).map((measure) => {
    const values = samples.map((sample) => sample[measure]);
    const [early, late] = [median(values.slice(quarter, 2 * quarter)), median(values.slice(-quarter))];
    return { measure, early, late, limit: Math.floor(early * ALLOWED[measure].factor + ALLOWED[measure].slack) };
  });
}
