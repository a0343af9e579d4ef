/** Compiles the code of injected/, and puts it in front of the built library. */

import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { DIST } from "../src/page-server.ts";
import { PEER_PAGE } from "../src/peers.ts";

export async function compile(name: string): Promise<string> {
  const entryPoints = [fileURLToPath(new URL(`injected/${name}.ts`, import.meta.url))];
  const { outputFiles } = await build({ entryPoints, bundle: true, format: "esm", external: ["node:*"], write: false });
  return outputFiles.map(({ text }) => text).join("");
}

/** By path, for the page server. */
export async function pageFiles(): Promise<Record<string, string>> {
  const probe = 'import "/probe.js";';
  const files: Record<string, string> = {
    ...PEER_PAGE,
    "/probe.js": await compile("browser-probe"),
    "/actions.js": await compile("actions"),
    "/page.js": `${probe} import "/actions.js"; ${PEER_PAGE["/page.js"]}`,
  };
  for (const path of ["/tearless-worker.js", "/peer-worker.js"]) {
    files[path] = probe + (await readFile(join(DIST, path), "utf8"));
  }
  return files;
}
