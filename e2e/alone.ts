/** `npm run test:alone [-- --table-ends] [FILE…]`: runs each end-to-end test by itself, and exits with 1 if one fails. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFile, rm, writeFile } from "node:fs/promises";
import { constants } from "node:os";
import { join, relative } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { messageOf, SECOND } from "@tearless/base";
import type { JsonTestResults } from "vitest/reporters";
import { startTorNetwork, type TorNetwork, temporaryDirectory } from "./src/network/index.ts";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const VITEST = join(ROOT, "node_modules/vitest/vitest.mjs");
const USAGE = "Usage: npm run test:alone -- [--table-ends] [FILE…]";

/** As `vitest list` gives it. */
interface Test {
  /** Its groups and its title, with " > " between them. */
  name: string;
  file: string;
  /** The rows of a table all have the same. */
  location?: { line: number; column: number };
}

interface Run<Report> {
  isSuccess: boolean;
  output: string;
  /** Missing if vitest ended before it wrote one. */
  report: Report | undefined;
}

function parseCommandLine(): { files: string[]; tableEnds: boolean } {
  try {
    const { positionals, values } = parseArgs({
      allowPositionals: true,
      options: { "table-ends": { type: "boolean", default: false } },
    });
    return { files: positionals, tableEnds: values["table-ends"] };
  } catch (error) {
    console.error(`${messageOf(error)}\n${USAGE}`);
    process.exit(2);
  }
}

/** `reportFlag` is the flag that tells this command where to write its JSON. */
async function vitest<Report>(words: string[], reportFlag: string): Promise<Run<Report>> {
  const reportPath = join(directory.path, "report.json");
  await rm(reportPath, { force: true });
  // Most of a short test's run would go into compiling the same modules again.
  const cache = ["--experimental.fsModuleCache", `--experimental.fsModuleCachePath=${join(directory.path, "modules")}`];
  const flags = ["--project=e2e", `${reportFlag}=${reportPath}`, ...cache];
  const child = spawn(process.execPath, [VITEST, ...words, ...flags], {
    env: { ...process.env, NO_COLOR: "1" },
    cwd: ROOT,
    detached: true,
    stdio: ["ignore", "pipe", "pipe"],
  });
  // Listing a file runs its top level but not its `afterAll`, so what that started goes with the process group.
  const endGroup = (): void => {
    process.off("exit", endGroup);
    try {
      process.kill(-(child.pid as number), "SIGKILL");
    } catch {
      // Nothing was left in it.
    }
  };
  process.on("exit", endGroup);
  const exited = once(child, "exit").finally(endGroup);
  const [stdout, stderr, [code]] = await Promise.all([text(child.stdout), text(child.stderr), exited]);
  const report: Report | undefined = await readFile(reportPath, "utf8").then(JSON.parse, () => undefined);
  return { isSuccess: code === 0, output: stdout + stderr, report };
}

/** The long tests are found only in their own mode, so they run only when they are named. */
const modeFor = (file: string): string[] => (file.endsWith(".long.test.ts") ? ["--mode=long"] : []);

async function list<Entry>(words: string[]): Promise<Entry[]> {
  const { isSuccess, output, report } = await vitest<Entry[]>(["list", ...words], "--json");
  if (!isSuccess || !report) throw new Error(`vitest list ${words.join(" ")} failed.\n${output}`);
  return report;
}

async function findFiles(filters: string[]): Promise<string[]> {
  const files: string[] = [];
  for (const words of filters.length > 0 ? filters.map((filter) => [filter, ...modeFor(filter)]) : [[]]) {
    const found = await list<Pick<Test, "file">>([...words, "--filesOnly"]);
    if (found.length === 0) throw new Error(`No end-to-end test file matches ${words[0]}.\n${USAGE}`);
    files.push(...found.map(({ file }) => relative(ROOT, file)));
  }
  return [...new Set(files)];
}

/** Of the tests that one place in the source makes, keeps the first and the last. */
function keepTableEnds(tests: Test[]): Test[] {
  const places = tests.map(({ name, location }) => (location ? `${location.line}:${location.column}` : name));
  return tests.filter((_, at) => {
    const place = places[at] as string;
    return at === places.indexOf(place) || at === places.lastIndexOf(place);
  });
}

/** Says what went wrong, unless that test ran, no other did, and it passed. */
async function runAlone(file: string, { name }: Test): Promise<string | undefined> {
  // `-t` sees a space between a group and a title, but a title may itself hold " > ".
  const pattern = `^${name.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&").replaceAll(" > ", " (?:> )?")}$`;
  const words = ["run", file, ...modeFor(file), "-t", pattern, "--reporter=dot", "--reporter=json"];
  const { isSuccess, output, report } = await vitest<JsonTestResults>(words, "--outputFile.json");
  if (!isSuccess || !report) return output;
  if (report.numPassedTests === 1) return undefined;
  return report.numPassedTests === 0
    ? "It did not run: it skipped itself, or its name changes from run to run."
    : `${report.numPassedTests} tests have this name, so none can be run alone.`;
}

const { files, tableEnds } = parseCommandLine();
// A signal from the terminal does not reach vitest's own process group, which ends on "exit".
for (const signal of ["SIGHUP", "SIGINT", "SIGTERM"] as const) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}
const directory = await temporaryDirectory("alone");
let ownNetwork: TorNetwork | undefined;
try {
  const found = await findFiles(files);
  if (!process.env.TEARLESS_TEST_NETWORK) {
    ownNetwork = await startTorNetwork();
    process.env.TEARLESS_TEST_NETWORK = join(directory.path, "network.json");
    await writeFile(process.env.TEARLESS_TEST_NETWORK, JSON.stringify(ownNetwork.info));
  }

  const failures: string[] = [];
  const count = { listed: 0, run: 0 };
  for (const file of found) {
    const tests = await list<Test>([file, ...modeFor(file), "--includeTaskLocation"]);
    const chosen = tableEnds ? keepTableEnds(tests) : tests;
    count.listed += tests.length;
    count.run += chosen.length;
    console.log(`${file}: ${chosen.length} of ${tests.length} tests`);
    for (const test of chosen) {
      const startedAt = Date.now();
      const problem = await runAlone(file, test);
      const seconds = Math.round((Date.now() - startedAt) / SECOND);
      console.log(`  ${problem === undefined ? "passed" : "FAILED"} in ${seconds} s: ${test.name}`);
      if (problem === undefined) continue;
      console.log(problem.trim().replace(/^/gm, "    "));
      failures.push(`${file} > ${test.name}`);
    }
  }
  console.log(`${count.run} of ${count.listed} tests were run alone, and ${failures.length} failed.`);
  for (const failure of failures) console.log(`  ${failure}`);
  if (failures.length > 0) process.exitCode = 1;
} catch (error) {
  console.error(messageOf(error));
  process.exitCode = 2;
} finally {
  await ownNetwork?.stop();
  await directory.remove();
}
