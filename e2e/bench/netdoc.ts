/** The built `tearless/netdoc` on real documents: its speed beside stem's, and its memory while it streams. */

import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { appendFile, mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { PYTHON } from "../src/stem/read.ts";
import { type Figure, MB, median } from "./report.ts";

const at = (path: string): string => fileURLToPath(new URL(path, import.meta.url));
const DATA = at("../../../shared/data");
const CONSENSUSES = { full: "2020-02-29/consensus-ns", microdesc: "2026-01-19/consensus-microdesc-1800" };
/** The target is judged on a process's first runs, which include the engine's compiling. The later ones are reported too. */
const [FIRST_RUNS, LATER_RUNS] = [9, 21];
/** The two take turns, because a shared machine's speed changes from one moment to the next. */
const ROUNDS = 15;
/** The two runs differ by chance, in when the engine compiles and collects. */
const MEMORY_NOISE = 1.05;

interface Timing {
  /** Of CPU time, for each run in one process. */
  readonly milliseconds: readonly number[];
  /** Made from every field that was read, so it shows that both sides read the same. */
  readonly sum: number;
}

async function run<Result>(program: string, ...args: string[]): Promise<Result> {
  return JSON.parse((await promisify(execFile)(program, args)).stdout);
}

async function* speed(name: string, file: string): AsyncIterable<Figure> {
  const stem = (mode: string) => run<Timing>(PYTHON, "-W", "ignore", at("netdoc/parse.py"), file, "3", mode);
  const time = ({ milliseconds }: Timing): number => median(milliseconds);
  const rounds: Record<"ours" | "first" | "warm" | "validating" | "lazy", number>[] = [];
  while (rounds.length < ROUNDS) {
    const ours = await run<Timing>(process.execPath, at("netdoc/parse.mjs"), file, `${FIRST_RUNS + LATER_RUNS}`);
    const [validating, lazy] = [await stem("validate"), await stem("lazy")];
    if (ours.sum !== validating.sum || ours.sum !== lazy.sum) throw new Error(`stem reads other values from ${file}.`);
    rounds.push({
      ours: median(ours.milliseconds.slice(0, FIRST_RUNS)),
      warm: median(ours.milliseconds.slice(FIRST_RUNS)),
      first: ours.milliseconds[0] as number,
      validating: time(validating),
      lazy: time(lazy),
    });
  }
  const overall = (key: keyof (typeof rounds)[number]): number => median(rounds.map((round) => round[key]));
  const ratio = Math.min(overall("validating"), overall("lazy")) / overall("ours");
  yield { name: `${name} consensus: stem, validating`, value: overall("validating"), unit: "ms" };
  yield { name: `${name} consensus: stem, lazy`, value: overall("lazy"), unit: "ms" };
  yield { name: `${name} consensus: ours, strict`, value: overall("ours"), unit: "ms" };
  yield { name: `${name} consensus: ours, the first time in a process`, value: overall("first"), unit: "ms" };
  yield { name: `${name} consensus: ours, in later runs`, value: overall("warm"), unit: "ms" };
  yield { name: `${name} consensus: stem's faster time over ours`, value: ratio, unit: "×", atLeast: 8 };
}

async function* memory(): AsyncIterable<Figure> {
  const descriptors = await readFile(join(DATA, "2020-02-29/server-descriptors"));
  const folder = await mkdtemp(join(tmpdir(), "tearless-netdoc-"));
  const stream = async (copies: number) => {
    const file = join(folder, String(copies));
    for (let copy = 0; copy < copies; copy++) await appendFile(file, descriptors);
    return run<{ count: number; held: number; resident: number }>(
      process.execPath,
      "--expose-gc",
      at("netdoc/stream.mjs"),
      file,
    );
  };
  try {
    const [few, many] = [await stream(10), await stream(100)];
    if (few.count === 0 || many.count !== 10 * few.count) throw new Error("Not every descriptor was streamed.");
    for (const [key, name] of [
      ["held", "median heap"],
      ["resident", "peak resident memory"],
    ] as const) {
      for (const each of [few, many])
        yield { name: `streaming ${each.count} descriptors: ${name}`, value: each[key] / MB, unit: "MB" };
      yield {
        name: `ten times the descriptors: ${name}`,
        value: many[key] / few[key],
        unit: "×",
        atMost: MEMORY_NOISE,
      };
    }
  } finally {
    await rm(folder, { recursive: true });
  }
}

export async function* netdoc(): AsyncIterable<Figure> {
  if (!existsSync(DATA)) return console.log("  Skipped: there are no real Tor documents in ../shared/data.");
  for (const [name, file] of Object.entries(CONSENSUSES)) yield* speed(name, join(DATA, file));
  yield* memory();
}
