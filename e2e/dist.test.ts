/** The files of the build: the workers, and the source maps. */

import { readdir, readFile } from "node:fs/promises";
import { SourceMap } from "node:module";
import { basename, dirname, join } from "node:path";
import * as esbuild from "esbuild";
import { describe, expect, test } from "vitest";
import { DIST } from "./src/page-server.ts";

const scripts = (await readdir(DIST, { recursive: true })).filter((name) => name.endsWith(".js"));
const read = (name: string): Promise<string> => readFile(join(DIST, name), "utf8");

async function mapOf(script: string) {
  const [, name] = /^\/\/# sourceMappingURL=(.*)\n$/m.exec(await read(script)) ?? [];
  // A copy shares the map of its original.
  expect(name, script).toBe(`${basename(script).replace("-whole", "")}.map`);
  return JSON.parse(await read(join(dirname(script), name)));
}

describe.each([
  ["tearless-worker", "page-worker-source-"],
  ["peer-worker", "page-peer-worker-source-"],
])("%s.js", (name, textChunk) => {
  test("imports nothing", async () => {
    const entryPoints = [join(DIST, `${name}.js`)];
    const { metafile } = await esbuild.build({ entryPoints, format: "esm", metafile: true, write: false });
    expect(Object.values(metafile.outputs).flatMap(({ imports }) => imports)).toEqual([]);
    expect(await read(`${name}.js`)).not.toMatch(/\bimport\(|\bimportScripts\b|\bimport\.meta\b/);
  });

  test("has one copy of noble's hashes", async () => {
    const { sources } = await mapOf(`${name}.js`);
    // A second copy has another folder in front of the package's name, or a suffix after the file's.
    const files = sources.flatMap((path) => /@noble\/hashes\/([^?]+)/.exec(path)?.[1] ?? []);
    expect(files).toContain("sha2.js");
    expect(files).toEqual([...new Set(files)]);
  });

  test("is also there under the name that bundles ask for", async () => {
    expect((await read(`${name}-whole.js`)) === (await read(`${name}.js`))).toBe(true);
  });

  test("is also there as text, which names no source map", async () => {
    const chunk = scripts.find((script) => script.startsWith(textChunk));
    const { outputFiles } = await esbuild.build({
      entryPoints: [join(DIST, chunk)],
      bundle: true,
      format: "esm",
      write: false,
    });
    const { default: text } = await import(`data:text/javascript;base64,${btoa(outputFiles[0].text)}`);
    expect(text).not.toContain("sourceMappingURL");
    expect(`${text}//# sourceMappingURL=${name}.js.map\n` === (await read(`${name}.js`))).toBe(true);
  });
});

describe("source maps", () => {
  test("every script has one, with its sources and with paths from the project's root", async () => {
    for (const script of scripts) {
      const { sourceRoot, sources, sourcesContent = [] } = await mapOf(script);
      expect(sourceRoot).toBeUndefined();
      expect(sourcesContent.filter((text) => typeof text === "string")).toHaveLength(sources.length);
      for (const source of sources) {
        expect(join("dist", dirname(script), source), script).toMatch(
          /^(apps|bridge-server|devnet|packages|node_modules)\/|^package\.json$/,
        );
      }
    }
  });

  test("no file holds the path of the checkout", async () => {
    for (const name of await readdir(DIST, { recursive: true })) {
      if (/\.(js|map|ts|txt)$/.test(name))
        expect((await read(name)).includes(`${dirname(DIST)}/packages`), name).toBe(false);
    }
  });

  test.each([
    ["tearless-worker.js", `"The page's script and`, "packages/browser/src/worker-version.ts"],
    ["tearless-worker-whole.js", `"The page's script and`, "packages/browser/src/worker-version.ts"],
    ["peer-worker.js", `"The page's script and`, "packages/browser/src/worker-version.ts"],
    ["tearless.js", '"./tearless-worker.js"', "packages/browser/src/tearless.ts"],
    // The build puts a line in front of this one.
    ["cli.js", '"Tor in a web page, and the tools around it."', "apps/cli/src/cli.ts"],
  ])("a position in %s leads back to its source", async (script, literal, source) => {
    const lines = (await read(script)).split("\n");
    const line = lines.findIndex((text) => text.includes(literal));
    const entry = new SourceMap(await mapOf(script)).findEntry(line, lines[line].indexOf(literal));
    expect(entry.originalSource).toBe(`../${source}`);
    const original = (await read(entry.originalSource)).split("\n")[entry.originalLine];
    expect(original.slice(entry.originalColumn, entry.originalColumn + literal.length)).toBe(literal);
  });
});
