/** Takes readings at even intervals. */

import { MINUTE, sleep, withDeadline } from "@tearless/base";
import type { Reading } from "./injected/results.ts";
import type { Run } from "./run.ts";

const SAMPLES = 40;

/** Returns at the run's time `until`. */
export async function sample(run: Run, until: number, read: () => Promise<[string, Reading][]>): Promise<void> {
  const error = (): Error => new Error("A page, a worker or the bridge did not answer for a minute.");
  for (let left = SAMPLES; left > 0; left--) {
    await sleep(Math.max(0, until - run.now()) / left);
    for (const [place, reading] of await withDeadline({ milliseconds: MINUTE, error }, read)) {
      run.samples.set(place, [...(run.samples.get(place) ?? []), { ...reading, time: run.now() }]);
    }
  }
}
