/** The test suites. docs/internals/testing.md says what each is for. */

import { randomInt } from "node:crypto";
import { defaultExclude, defineConfig } from "vitest/config";
import { skipSummary } from "./scripts/skip-summary.ts";
import { FOLDERS, sortTestFiles } from "./scripts/test-files.ts";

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
  const include = [`{${FOLDERS.join()}}/**/*.property.test.ts`];
  return { include, setupFiles, env, maxWorkers: "100%", testTimeout: 0, hookTimeout: 60_000 };
}

function testing(mode: string) {
  const { include, exclude } = SUITES[mode] ?? { include: [EVERY_E2E], exclude: [LONG] };
  const files = sortTestFiles(import.meta.dirname);
  const common = { setupFiles, testTimeout: 30_000, hookTimeout: 60_000, sequence: { groupOrder: 0 } };
  const unit = {
    ...common,
    name: "unit",
    include: files.unit,
    // Starting a process and loading the packages takes longer than most files' tests.
    isolate: false,
    setupFiles: [...setupFiles, "scripts/restore-globals.ts"],
  };
  const mocking = { ...common, name: "unit-mocking", include: files.mocking };
  const integration = { ...common, name: "integration", include: files.integration };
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
  return { maxWorkers: 2, projects: [unit, mocking, integration, e2e].map((test) => ({ test })) };
}

export default defineConfig(({ mode }) => ({
  test: { reporters: ["default", skipSummary], ...(mode === "fuzz" ? fuzzing() : testing(mode)) },
}));
