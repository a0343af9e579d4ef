/** The commands that run the tests, in made-up checkouts. */

import { execFile } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { afterEach, beforeEach, describe, expect, test } from "vitest";

const ROOT = join(import.meta.dirname, "..");
let home: string;
const at = (path) => join(home, "main", path);
const copy = (...paths) => paths.map((path) => fs.cpSync(join(ROOT, path), at(path)));

function write(path, text) {
  fs.mkdirSync(dirname(at(path)), { recursive: true });
  fs.writeFileSync(at(path), text, { mode: 0o755 });
}

async function run(program, ...args) {
  const env = { PATH: process.env.PATH, HOME: home, NO_COLOR: "1", npm_config_update_notifier: "false" };
  return (await promisify(execFile)(program, args, { cwd: at("."), env })).stdout;
}

beforeEach(() => {
  home = fs.mkdtempSync(join(tmpdir(), "tearless-suites-"));
});

afterEach(() => fs.rmSync(home, { recursive: true }));

describe("with programs that only record their calls", () => {
  const calls = () => fs.readFileSync(at("calls"), "utf8").trim().split("\n");

  beforeEach(() => {
    const { scripts } = JSON.parse(fs.readFileSync(join(ROOT, "package.json"), "utf8"));
    for (const name of ["build", "lint", "typecheck"]) scripts[name] = `echo ${name} >>calls`;
    write("package.json", JSON.stringify({ scripts }));
    write("node_modules/.bin/vitest", '#!/bin/sh\necho vitest "$@" >>calls\n');
    write(
      "scripts/setup.mjs",
      `import fs from "node:fs"; fs.appendFileSync("calls", ["setup", ...process.argv.slice(2)].join(" ") + "\\n");`,
    );
    copy(".ci/run");
  });

  test(".ci/run installs first, checks the source, builds once, and runs the quick and the slow suite", async () => {
    await run(at(".ci/run"));
    expect(calls()).toEqual([
      "setup",
      "lint",
      "typecheck",
      "setup tor chromium redis openssl",
      "build",
      "vitest run --mode quick",
      expect.stringMatching(/^setup tor /),
      "vitest run --mode slow --project e2e",
    ]);
  });

  test("npm run test:slow builds for itself, and passes its arguments on", async () => {
    await run("npm", "run", "test:slow", "--", "--bail=1");
    expect(calls()).toEqual([
      "setup",
      "build",
      expect.stringMatching(/^setup tor /),
      "vitest run --mode slow --project e2e --bail=1",
    ]);
  });

  test("npm run test:unit installs no program and builds nothing", async () => {
    await run("npm", "run", "test:unit");
    expect(calls()).toEqual(["setup", expect.stringMatching(/^vitest run /)]);
  });
});

describe("the summary of a run", () => {
  const vitest = () => run(process.execPath, "node_modules/vitest/vitest.mjs", "run", "--no-cache", "--project=unit");

  beforeEach(() => {
    copy("vitest.config.ts", "scripts/skip-summary.ts", "scripts/test-files.ts", "scripts/restore-globals.ts");
    copy("packages/base/src/testing/property-settings.ts", "packages/netdoc/src/testing/shared-data.ts");
    fs.symlinkSync(join(ROOT, "node_modules"), at("node_modules"));
    write("package.json", '{ "type": "module" }');
    write(
      "packages/netdoc/src/made-up.test.ts",
      `import { test } from "vitest";
      import { sharedData } from "./testing/shared-data.ts";
      test.for([1, 2])("reads %i", (_, context) => void sharedData(context, "document"));
      test("reads nothing", () => {});`,
    );
  });

  test("says how many tests lacked ../shared/data", async () => {
    expect(await vitest()).toMatch(
      /1 passed \| 2 skipped.*Skipped {2}2 tests: There are no real Tor documents in \.\.\/shared\/data\.\s*$/s,
    );
  });

  test("has no such line where the documents are there", async () => {
    write("../shared/data/document", "");
    const summary = await vitest();
    expect(summary).toContain("3 passed");
    expect(summary).not.toMatch(/skipped/i);
  });
});
