/** Seeds every property test. With FUZZ_SECONDS, each property runs for that long in place of its usual count. */

import fc from "fast-check";

const seconds = Number(process.env.FUZZ_SECONDS ?? 0);

fc.configureGlobal({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  ...(seconds > 0 && { numRuns: 1_000_000_000, interruptAfterTimeLimit: seconds * 1000 }),
});

/** The parameters of a property that wants another count than 100 in the quick run. */
export function runs(numRuns: number): { numRuns?: number } {
  return seconds > 0 ? {} : { numRuns };
}
