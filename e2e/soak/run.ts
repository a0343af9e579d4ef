/** What the parts of a run share: its clock, its seed and its record. */

import { SECOND } from "@tearless/base";
import { type Random, seeded } from "./random.ts";
import type { RunRecord } from "./record.ts";

export interface Run extends RunRecord {
  now(): number;
  random(name: string): Random;
  log(text: string): void;
  noteError(text: string): void;
  /** Where evidence goes, if it is wanted. */
  readonly directory: string | undefined;
}

export function newRun(seed: string, directory?: string): Run {
  const start = Date.now();
  const run: Run = {
    calls: [],
    lanes: [],
    kills: [],
    errors: [],
    samples: new Map(),
    healed: 0,
    directory,
    now: () => Date.now() - start,
    random: (name) => seeded(seed, name),
    log: (text) => console.log(`${(run.now() / SECOND).toFixed(1).padStart(7)} s  ${text}`),
    noteError(text) {
      run.log(text);
      run.errors.push(text);
    },
  };
  return run;
}
