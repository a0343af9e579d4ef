import { execFile } from "node:child_process";
import { cp, mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const COMMAND = ["--import", join(ROOT, "node_modules/tsx/dist/loader.mjs"), join(ROOT, "scripts/check-imports.ts")];

/** Checks a project of these files under the real rules. Gives the exit code, and the rules that were broken. */
async function check(files: Record<string, string>): Promise<{ code: number; broken: string[] }> {
  const cwd = await mkdtemp(join(tmpdir(), "tearless-imports-"));
  onTestFinished(() => rm(cwd, { recursive: true }));
  for (const name of [".dependency-cruiser.cjs", "tsconfig.json", "tsconfig.page.json"]) {
    await cp(join(ROOT, name), join(cwd, name));
  }
  // TypeScript refuses a configuration that matches no file.
  for (const [path, text] of Object.entries({ "packages/browser/src/page.ts": "", ...files })) {
    await mkdir(dirname(join(cwd, path)), { recursive: true });
    await writeFile(join(cwd, path), text);
  }
  const folders = new Set(Object.keys(files).map((path) => path.split("/")[0]));
  const running = promisify(execFile)(process.execPath, [...COMMAND, ...folders], { cwd });
  const { code = 0, stdout } = await running.catch((error) => error);
  return { code, broken: [...new Set<string>(stdout.match(/(?<=error )[\w/-]+(?=:)/g))].sort() };
}

const importing = (...paths: string[]): string => paths.map((path) => `import "${path}";`).join("\n");

test.each([
  [
    "two files that import each other",
    "no-file-cycles",
    { "packages/base/src/a.ts": importing("./b.ts"), "packages/base/src/b.ts": importing("./a.ts") },
  ],
  [
    "two files that import each other's types",
    "no-file-cycles",
    {
      "packages/base/src/a.ts": `import type { B } from "./b.ts"; export type A = B[];`,
      "packages/base/src/b.ts": `import type { A } from "./a.ts"; export interface B { a: A }`,
    },
  ],
  [
    "a cycle of three folders, though their files have none and one import is of a type",
    "no-folder-cycles",
    {
      "packages/base/src/a/one.ts": importing("../b/one.ts"),
      "packages/base/src/b/one.ts": importing("../c/one.ts"),
      "packages/base/src/c/one.ts": `import type { Two } from "../a/two.ts"; export type One = Two;`,
      "packages/base/src/a/two.ts": "export type Two = 2;",
    },
  ],
  [
    "a cycle between a folder and its subfolder, even through that folder's index",
    "no-folder-cycles",
    {
      "packages/base/src/a/index.ts": importing("./inner/one.ts"),
      "packages/base/src/a/inner/one.ts": importing("../two.ts"),
      "packages/base/src/a/two.ts": "",
    },
  ],
])("it rejects %s", async (_, rule, files) => {
  expect(await check(files)).toEqual({ code: 1, broken: [rule] });
});

test("it rejects imports against the layout", async () => {
  const files = {
    "packages/onion/src/index.ts": importing("@tearless/client"),
    "packages/client/src/index.ts": importing("@tearless/netdoc-toolkit"),
    "packages/protocol/src/index.ts": importing("@tearless/http"),
    "packages/netdoc-toolkit/src/index.ts": "",
    "packages/http/src/index.ts": "",
    "apps/demo/src/demo.ts": importing("node:fs", "../server/start.ts"),
    "apps/demo/server/start.ts": "",
  };
  expect(await check(files)).toEqual({
    code: 1,
    broken: [
      "no-http-in-the-protocol",
      "no-server-in-the-demo-page",
      "no-toolkit-in-a-client",
      "node-only-on-node",
      "packages/onion-imports-point-down",
    ],
  });
});

test("it accepts folder cycles through a package's index or test code, and Node in the demo's server", async () => {
  const files = {
    "packages/base/src/index.ts": importing("./a/one.ts"),
    "packages/base/src/two.test.ts": importing("./a/one.ts", "./testing/helper.ts"),
    "packages/base/src/testing/helper.ts": importing("../two.ts"),
    "packages/base/src/a/one.ts": importing("../two.ts"),
    "packages/base/src/two.ts": "",
    "apps/demo/server/start.ts": importing("node:fs"),
  };
  expect(await check(files)).toEqual({ code: 0, broken: [] });
});
