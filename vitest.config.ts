import { randomInt } from "node:crypto";
import { defaultExclude, defineConfig } from "vitest/config";

const UNITS = "{packages,bridge-server,devnet,apps,scripts}/**";
const LONG = "e2e/**/*.long.test.ts";
const setupFiles = ["packages/base/src/testing/property-settings.ts"];

/** The property tests alone, each for some seconds, with a new seed. */
function fuzzing() {
  const { FUZZ_SECONDS = "10", FUZZ_SEED = String(randomInt(2 ** 31)) } = process.env;
  if (!(Number(FUZZ_SECONDS) > 0) || !/^-?\d+$/.test(FUZZ_SEED)) {
    throw new Error("FUZZ_SECONDS must be a number above 0, and FUZZ_SEED a whole number.");
  }
  console.log(`FUZZ_SEED=${FUZZ_SEED} FUZZ_SECONDS=${FUZZ_SECONDS}`);
  const env = { FUZZ_SECONDS, FUZZ_SEED };
  return { include: [`${UNITS}/*.property.test.ts`], setupFiles, env, testTimeout: 0, hookTimeout: 60_000 };
}

// `--mode long` swaps the end-to-end tests for those that take minutes.
export default defineConfig(({ mode }) => ({
  test:
    mode === "fuzz"
      ? fuzzing()
      : {
          projects: [
            {
              test: {
                name: "unit",
                include: [`${UNITS}/*.test.ts`],
                setupFiles,
                testTimeout: 30_000,
                hookTimeout: 60_000,
                sequence: { groupOrder: 0 },
              },
            },
            {
              test: {
                name: "e2e",
                include: [mode === "long" ? LONG : "e2e/**/*.test.ts"],
                exclude: [...defaultExclude, ...(mode === "long" ? [] : [LONG])],
                globalSetup: ["e2e/src/global-setup.ts"],
                // One file at a time: they share one Tor network and read its logs.
                fileParallelism: false,
                testTimeout: 120_000,
                hookTimeout: 120_000,
                sequence: { groupOrder: 1 },
              },
            },
          ],
        },
}));
