/** The test suites. docs/testing.md says what each is for. */

import { randomInt } from "node:crypto";
import { defaultExclude, defineConfig } from "vitest/config";

const UNITS = "{packages,bridge-server,devnet,apps,scripts}/**";
const setupFiles = ["packages/base/src/testing/property-settings.ts"];

const EVERY_E2E = "e2e/**/*.test.ts";
const LONG = "e2e/**/*.long.test.ts";
/** What `npm test` takes of the end-to-end tests: short files that cover the main jobs. */
const QUICK = [
  "bridge",
  "link-authentication",
  "main-job",
  "onion-roles",
  "peer-redis",
  "protocol",
  "serve",
  "socks",
  "tab-as-bridge",
  "tls",
  "websocket",
].map((name) => `e2e/${name}.test.ts`);

/** By `--mode`. Without one, any file can be named. */
const SUITES: Record<string, { include: string[]; exclude: string[] }> = {
  quick: { include: QUICK, exclude: [] },
  slow: { include: [EVERY_E2E], exclude: [...QUICK, LONG] },
  long: { include: [LONG], exclude: [] },
};

/** The property tests alone, each for some seconds, with a new seed. */
function fuzzing() {
  const { FUZZ_SECONDS = "10", FUZZ_SEED = String(randomInt(2 ** 31)) } = process.env;
  if (!(Number(FUZZ_SECONDS) > 0) || !/^-?\d+$/.test(FUZZ_SEED)) {
    throw new Error("FUZZ_SECONDS must be a number above 0, and FUZZ_SEED a whole number.");
  }
  console.log(`FUZZ_SEED=${FUZZ_SEED} FUZZ_SECONDS=${FUZZ_SECONDS}`);
  const env = { FUZZ_SECONDS, FUZZ_SEED };
  const include = [`${UNITS}/*.property.test.ts`];
  return { include, setupFiles, env, maxWorkers: "100%", testTimeout: 0, hookTimeout: 60_000 };
}

function testing(mode: string) {
  const { include, exclude } = SUITES[mode] ?? { include: [EVERY_E2E], exclude: [LONG] };
  const unit = {
    name: "unit",
    include: [`${UNITS}/*.test.ts`],
    setupFiles,
    maxWorkers: 2,
    testTimeout: 30_000,
    hookTimeout: 60_000,
    sequence: { groupOrder: 0 },
  };
  const e2e = {
    name: "e2e",
    include,
    exclude: [...defaultExclude, ...exclude],
    globalSetup: ["e2e/src/global-setup.ts"],
    // One file at a time: they share one Tor network and read its logs.
    fileParallelism: false,
    testTimeout: 120_000,
    hookTimeout: 120_000,
    sequence: { groupOrder: 1 },
  };
  return { projects: [{ test: unit }, { test: e2e }] };
}

export default defineConfig(({ mode }) => ({ test: mode === "fuzz" ? fuzzing() : testing(mode) }));
