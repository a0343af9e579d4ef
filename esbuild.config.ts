/**
 * Builds dist/, and checks the size of what a page loads for its first fetch. The same sources and lock file give the
 * same bytes, so nothing in the output may come from the clock, the environment or an absolute path.
 */

import { chmod, cp, readFile, rm, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { gzipSync } from "node:zlib";
import { generateDtsBundle } from "dts-bundle-generator";
import { type BuildOptions, build, type Metafile, type Plugin } from "esbuild";
import ts from "typescript";
import { mendDeclarations } from "./scripts/mend-declarations.ts";
import { thirdPartyNotices } from "./scripts/third-party-notices.ts";

const FIRST_FETCH_LIMIT = 330_000;
const SOURCE = "packages/browser/src";
/**
 * The types of each import nothing but what tearless.d.ts exports, or peer.d.ts for peers, so its one file gives its
 * declarations and the rest need not be compiled.
 */
const SERVER_ENTRIES = {
  devnet: "devnet/src/devnet.ts",
  bridge: "bridge-server/src/public.ts",
  "peer-node": "packages/node/src/peer/peer-node.ts",
  "tearless-node": "packages/node/src/client/tearless-node.ts",
  node: "packages/node/src/client/node.ts",
  undici: "packages/node/src/client/undici.ts",
};
/** The entry points that have declarations of their own. */
const TYPED_ENTRIES = ["tearless", "downloads", "peer/peer"];
const NETDOC = "packages/netdoc-toolkit/src/index.ts";
const WORKERS = { "tearless-worker": `${SOURCE}/worker.ts`, "peer-worker": `${SOURCE}/peer/peer-worker.ts` };

const browser = {
  bundle: true,
  format: "esm",
  target: "es2022",
  minify: true,
  sourcemap: true,
  metafile: true,
  outdir: "dist",
} as const satisfies BuildOptions;

const manifest = JSON.parse(await readFile("package.json", "utf8"));

const node = {
  bundle: true,
  platform: "node",
  format: "esm",
  target: "node20",
  // So a command loads only its own code, and the entries have one TorError and one record of the open directories.
  splitting: true,
  sourcemap: true,
  metafile: true,
  external: Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies }),
  outdir: "dist",
} as const satisfies BuildOptions;

/** The demo loads the library as any other page would. */
const builtLibrary: Plugin = {
  name: "built-library",
  setup(plugin) {
    plugin.onResolve({ filter: /^tearless($|\/)/ }, ({ path }) => ({
      path: `../${path.split("/").at(-1)}.js`,
      external: true,
    }));
  },
};

/** The file and all that it imports, except what it imports on demand. */
function eagerFiles(metafile: Metafile, file: string, found = new Set<string>()): Set<string> {
  found.add(file);
  for (const { path, kind } of metafile.outputs[file]?.imports ?? []) {
    if (kind === "import-statement" && !found.has(path)) eagerFiles(metafile, path, found);
  }
  return found;
}

/** A string literal. It names no source map, because the page that holds it has none at that address. */
async function workerText(name: keyof typeof WORKERS): Promise<string> {
  const code = await readFile(`dist/${name}.js`, "utf8");
  return JSON.stringify(code.replace(/^\/\/# sourceMappingURL=.*\n/m, ""));
}

async function makeExecutable(file: string): Promise<void> {
  await writeFile(file, `#!/usr/bin/env node\n${await readFile(file, "utf8")}`);
  await chmod(file, 0o755);
  // A semicolon ends a line of the mappings, so this one moves them all below the new first line.
  const map = JSON.parse(await readFile(`${file}.map`, "utf8"));
  await writeFile(`${file}.map`, JSON.stringify({ ...map, mappings: `;${map.mappings}` }));
}

await rm("dist", { recursive: true, force: true });
const workers = await build({ ...browser, entryPoints: WORKERS });
// The names that bundles ask for, and that users' build scripts copy. The bytes are the same, so one map serves both.
for (const name of Object.keys(WORKERS)) await cp(`dist/${name}.js`, `dist/${name}-whole.js`);

const [page, ...others] = await Promise.all([
  build({
    ...browser,
    // So the entries have one TorError, and a page loads a worker's text or simple-peer only when it needs them.
    splitting: true,
    entryPoints: [...TYPED_ENTRIES, "tearless-for-bundlers", "peer/peer-for-bundlers"].map(
      (name) => `${SOURCE}/${name}.ts`,
    ),
    entryNames: "[name]",
    chunkNames: "page-[name]-[hash]",
    define: { WORKER_SOURCE: await workerText("tearless-worker"), PEER_WORKER_SOURCE: await workerText("peer-worker") },
  }),
  // One file for browsers and Node.
  build({ ...browser, entryPoints: { netdoc: NETDOC } }),
  build({ ...node, entryPoints: { ...SERVER_ENTRIES, cli: "apps/cli/src/cli.ts" }, chunkNames: "node-[name]-[hash]" }),
  build({
    ...browser,
    splitting: true,
    entryPoints: ["apps/demo/src/demo.ts"],
    outdir: "dist/demo",
    plugins: [builtLibrary],
  }),
]);
await cp("apps/demo/public", "dist/demo", { recursive: true });
const metafiles = [page, workers, ...others].map(({ metafile }) => metafile);
await writeFile("dist/THIRD-PARTY-NOTICES.txt", thirdPartyNotices(metafiles));
await makeExecutable("dist/cli.js");

const typed = {
  ...Object.fromEntries(TYPED_ENTRIES.map((name) => [basename(name), `${SOURCE}/${name}.ts`])),
  netdoc: NETDOC,
};
const declarations = generateDtsBundle(
  Object.values(typed).map((filePath) => ({
    filePath,
    output: { noBanner: true, exportReferencedTypes: false },
  })),
  { preferredConfigPath: "tsconfig.page.json" },
);
const outputs: Metafile["outputs"] = Object.assign({}, ...metafiles.map((metafile) => metafile.outputs));
for (const [index, name] of Object.keys(typed).entries()) {
  const values = outputs[`dist/${name}.js`]?.exports as string[];
  await writeFile(`dist/${name}.d.ts`, mendDeclarations(declarations[index] as string, values));
}

for (const [name, file] of Object.entries(SERVER_ENTRIES)) {
  const { outputText } = ts.transpileDeclaration(await readFile(file, "utf8"), {});
  const page = file.includes("/client/") ? '"./tearless.js"' : '"./peer.js"';
  await writeFile(`dist/${name}.d.ts`, outputText.replace(/"@tearless\/.*"/g, page));
}

let size = 0;
for (const file of [...eagerFiles(page.metafile, "dist/tearless.js"), "dist/tearless-worker.js"]) {
  size += gzipSync(await readFile(file)).length;
}
console.log(
  `JavaScript for the first fetch: ${(size / 1000).toFixed(1)} kB gzip (limit ${FIRST_FETCH_LIMIT / 1000} kB)`,
);
if (size > FIRST_FETCH_LIMIT)
  throw new Error("That is over the limit. Keep out of the worker what only an option needs.");
