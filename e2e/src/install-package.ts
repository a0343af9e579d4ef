/** Installs the package into a new project, as a user would, but from npm's cache alone. `npm ci` has filled that. */

import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { cp, mkdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { MINUTE } from "@tearless/base";
import { DIST } from "./page-server.ts";

export const ROOT = join(DIST, "..");

/** Nothing in it leads back to the checkout: neither its packages, nor its git repository under a hook. */
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(NODE_PATH$|GIT_)/.test(name))),
  PATH: process.env.PATH?.replace(/[^:]*node_modules\/\.bin:/g, ""),
  npm_config_offline: "true",
  npm_config_audit: "false",
  npm_config_update_notifier: "false",
};

/** Gives its stdout. The error of a failure has `code`, `stdout` and `stderr`. */
export async function runIn(cwd: string, program: string, ...args: string[]): Promise<string> {
  return (await promisify(execFile)(program, args, { cwd, env, timeout: 8 * MINUTE, maxBuffer: 2 ** 26 })).stdout;
}

/** `npm pack` of the dist/ that is there. Gives the tarball's path, and the paths in it. */
export async function pack(folder: string): Promise<{ tarball: string; files: string[] }> {
  const output = await runIn(ROOT, "npm", "pack", "--json", "--ignore-scripts", "--pack-destination", folder);
  const [{ filename, files }] = JSON.parse(output);
  return { tarball: join(folder, filename), files: files.map(({ path }: { path: string }) => path) };
}

/** Copies the working tree's files, which dist/ and node_modules/ are not among. */
export async function copyWorkingTree(folder: string): Promise<void> {
  const paths = await runIn(ROOT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const path of paths.split("\0")) {
    if (path && existsSync(join(ROOT, path))) await cp(join(ROOT, path), join(folder, path));
  }
}

/** Commits those files to a new repository. Gives its URL. */
export async function commitWorkingTree(folder: string): Promise<string> {
  await copyWorkingTree(folder);
  const settings = ["user.name=Test", "user.email=test@site.test", "commit.gpgSign=false", "core.hooksPath=/dev/null"];
  for (const command of [["init"], ["add", "."], ["commit", "--message", "The working tree"]]) {
    await runIn(folder, "git", ...settings.flatMap((setting) => ["-c", setting]), ...command);
  }
  return `git+${pathToFileURL(folder)}`;
}

/**
 * The project starts with our lock file's entries, so that npm picks the versions that are in its cache. It drops those
 * that the package does not ask for.
 */
export async function installInto(project: string, source: string, ...flags: string[]): Promise<void> {
  const lock = JSON.parse(await readFile(join(ROOT, "package-lock.json"), "utf8"));
  const entries = Object.entries<Record<string, unknown>>(lock.packages).filter(
    ([path, entry]) => path.startsWith("node_modules/") && !entry.link && !entry.dev,
  );
  await mkdir(project);
  await writeFile(join(project, "package.json"), JSON.stringify({ private: true, type: "module" }));
  const packages = { "": {}, ...Object.fromEntries(entries) };
  await writeFile(join(project, "package-lock.json"), JSON.stringify({ lockfileVersion: 3, packages }));
  await runIn(project, "npm", "install", ...flags, source).catch((cause: Error) => {
    if (!cause.message.includes("ENOTCACHED")) throw cause;
    throw new Error("npm's cache lacks a package. To fill it, run: npm ci", { cause });
  });
}
