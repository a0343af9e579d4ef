import { createHash } from "node:crypto";
import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { MINUTE } from "@tearless/base";
import { expect, onTestFinished, test } from "vitest";
import { copyWorkingTree, ROOT, runIn } from "./src/install-package.ts";
import { temporaryDirectory } from "./src/network/index.ts";

/** Builds a copy of the project after the shell commands of `setUp`. Gives the hash of each file in its dist/. */
async function buildIn(folder: string, setUp: string): Promise<Record<string, string>> {
  await copyWorkingTree(folder);
  // Not a symbolic link, which esbuild would follow back to this checkout.
  await runIn(ROOT, "cp", "-a", "node_modules", folder);
  await runIn(folder, "sh", "-c", `${setUp} && npm run build`);
  const hashes: Record<string, string> = {};
  for (const name of await readdir(join(folder, "dist"), { recursive: true })) {
    const path = join(folder, "dist", name);
    if (!(await stat(path)).isFile()) continue;
    hashes[name] = createHash("sha256")
      .update(await readFile(path))
      .digest("hex");
  }
  return hashes;
}

test("builds that differ in path, date, time zone, locale and umask give the same bytes", {
  timeout: 10 * MINUTE,
}, async () => {
  const directory = await temporaryDirectory("reproducible");
  onTestFinished(() => directory.remove());
  // These two zones are 26 hours apart, so they never have the same date.
  const first = await buildIn(join(directory.path, "one"), "umask 022 && export TZ=Etc/GMT+12 LC_ALL=C");
  const second = await buildIn(
    join(directory.path, "another", "deeper földer"),
    "umask 077 && export TZ=Etc/GMT-14 LC_ALL=tr_TR.UTF-8",
  );
  expect(Object.keys(first)).toEqual(
    expect.arrayContaining(["tearless-worker.js.map", "tearless.d.ts", "demo/demo.js"]),
  );
  expect(second).toEqual(first);
});
