/** `npm run soak`. docs/internals/testing.md says what it checks. */

import { randomInt } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { MINUTE, messageOf } from "@tearless/base";
import { keepRecord } from "./evidence.ts";
import { judge } from "./judge.ts";
import { printReport } from "./report.ts";
import { newRun } from "./run.ts";
import { soak } from "./soak.ts";

const { SOAK_MINUTES = "20", SOAK_SEED = String(randomInt(2 ** 31)), SOAK_KEEP } = process.env;
if (!(Number(SOAK_MINUTES) >= 1)) {
  console.error("SOAK_MINUTES must be a number, and at least 1.");
  process.exit(2);
}
console.log(`SOAK_SEED=${SOAK_SEED} SOAK_MINUTES=${SOAK_MINUTES}`);

if (SOAK_KEEP) await mkdir(SOAK_KEEP, { recursive: true });
const run = newRun(SOAK_SEED, SOAK_KEEP);
const stops: (() => Promise<void>)[] = [];
const problems = await soak(run, Number(SOAK_MINUTES) * MINUTE, (stop) => stops.unshift(stop)).then(
  () => [...judge(run)],
  (error: unknown) => [...run.errors, `The run broke off, and so was not judged. ${messageOf(error)}`],
);

printReport(run);
console.log(`\n${problems.length === 0 ? "Passed." : ["Failed:", ...problems].join("\n- ")}`);
await keepRecord(run);
for (const stop of stops) await stop();
// After a run that broke off, its loops are still going.
process.exit(problems.length === 0 ? 0 : 1);
