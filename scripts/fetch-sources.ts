/** Prints how many lines of source a page and its worker load for a first fetch, from the source maps in dist/. */

import { readFileSync } from "node:fs";

/** The file, and the chunks that it imports at once. */
function withChunks(file: string, found = new Set<string>()): Set<string> {
  found.add(file);
  const code = readFileSync(`dist/${file}`, "utf8");
  for (const [, chunk = ""] of code.matchAll(/(?:from|import)"\.\/([\w.-]+\.js)"/g)) withChunks(chunk, found);
  return found;
}

const sources = new Map<string, string>();
for (const file of [...withChunks("tearless.js"), "tearless-worker.js"]) {
  const map: { sources: string[]; sourcesContent: string[] } = JSON.parse(readFileSync(`dist/${file}.map`, "utf8"));
  for (const [index, path] of map.sources.entries()) sources.set(path, map.sourcesContent[index] ?? "");
}

const sizes: Record<string, { files: number; lines: number }> = {};
for (const [path, text] of [...sources].sort()) {
  const [, library, own] = /node_modules\/((?:@[^/]+\/)?[^/]+)|(packages\/[^/]+)/.exec(path) ?? [];
  const name = path.endsWith(".generated.ts") ? "generated data" : (library ?? own ?? path);
  for (const key of name === own ? [name, "all packages"] : [name]) {
    const { files, lines } = sizes[key] ?? { files: 0, lines: 0 };
    sizes[key] = { files: files + 1, lines: lines + text.trimEnd().split("\n").length };
  }
}
console.table(sizes);
