/**
 * npm's `prepare`: builds dist/ for a tarball, and for an install from git or from this folder. npm also runs it after
 * installing this project's own packages, which it does in a git install too. A build there would be a second one.
 */

import { spawnSync } from "node:child_process";
import { existsSync, realpathSync } from "node:fs";

const { npm_command: command = "", npm_config_local_prefix: project = ".", npm_config_global: global } = process.env;
const isOwnInstall = /^(ci|install)/.test(command) && global !== "true" && realpathSync(project) === realpathSync(".");

if (isOwnInstall) process.exit();

if (!existsSync("node_modules/esbuild")) {
  console.error(
    "Cannot build Tearless without its build tools. In a checkout, run npm ci first. npm does not fetch them for a " +
      "global install from git: run npm pack with that URL, and install the tarball.",
  );
  process.exitCode = 1;
} else {
  // To stderr, because the stdout of `npm pack` is the tarball's name, or JSON.
  process.exitCode = spawnSync("npm run --silent build", { shell: true, stdio: ["ignore", 2, 2] }).status ?? 1;
}
