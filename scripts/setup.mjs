/**
 * Gets a fresh clone ready: `node scripts/setup.mjs [NAME]…`, where each name is a key of `NEEDS`.
 * It runs before anything is installed, so it is plain JavaScript and imports no package.
 */

import { spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { installMissing, NEEDS } from "./system-programs.mjs";

const repository = fileURLToPath(new URL("..", import.meta.url));

/** @param {string} path */
function modified(path) {
  return statSync(join(repository, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

function installModules() {
  // npm writes this file last, so an interrupted install has none.
  if (modified("node_modules/.package-lock.json") >= modified("package-lock.json")) return;
  const { status } = spawnSync("npm", ["ci", "--include=dev"], { cwd: repository, stdio: "inherit" });
  if (status !== 0) throw new Error(`Cannot install the npm packages. In ${repository}, run:\n\n  npm ci\n`);
}

try {
  const names = process.argv.slice(2);
  if (!names.every((name) => Object.hasOwn(NEEDS, name))) {
    throw new Error(`Usage: setup.mjs [${Object.keys(NEEDS).join("] [")}]`);
  }
  installModules();
  installMissing(names, { env: process.env, root: process.getuid?.() === 0, policyPath: "/usr/sbin/policy-rc.d" });
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
