/**
 * Checks the imports in the folders that it is given: the rules of .dependency-cruiser.cjs, and that no folders import
 * each other in a cycle. dependency-cruiser's own rule for folders counts a subfolder as part of its parent, and cannot
 * leave out single files, so that check is made here from its graph of files.
 */

import { posix } from "node:path";
import { cruise, format, type ICruiseResult, type IModule } from "dependency-cruiser";
import extractOptions from "dependency-cruiser/config-utl/extract-depcruise-options";
import extractTsConfig from "dependency-cruiser/config-utl/extract-ts-config";

const NOT_THE_PRODUCT = /\.test\.ts$|\/testing\/|(^|\/)node_modules\//;
/** A package's index lists what its subfolders export, which is no use of them. */
const PACKAGE_INDEX = /\/src\/index\.ts$/;

/** For each folder, the other folders that it imports, each with one such import as an example. */
type FolderGraph = Map<string, Map<string, string>>;

function folderGraph(modules: readonly IModule[]): FolderGraph {
  const graph: FolderGraph = new Map();
  for (const { source, dependencies } of modules) {
    if (NOT_THE_PRODUCT.test(source) || PACKAGE_INDEX.test(source)) continue;
    const from = posix.dirname(source);
    const imports = graph.get(from) ?? new Map<string, string>();
    graph.set(from, imports);
    for (const { resolved } of dependencies) {
      const to = posix.dirname(resolved);
      if (to !== from && !NOT_THE_PRODUCT.test(resolved)) imports.set(to, `${source} → ${resolved}`);
    }
  }
  return graph;
}

/** The imports of a shortest way from a folder back to itself. */
function cycleThrough(graph: FolderGraph, start: string): string[] | undefined {
  // A Map's iterator also visits what is added meanwhile, which makes this a breadth-first search.
  const ways = new Map<string, string[]>([[start, []]]);
  for (const [folder, way] of ways) {
    for (const [next, example] of graph.get(folder) ?? []) {
      if (next === start) return [...way, example];
      if (!ways.has(next)) ways.set(next, [...way, example]);
    }
  }
  return undefined;
}

function folderCycles(graph: FolderGraph): string[][] {
  const cycles = [...graph.keys()].map((folder) => cycleThrough(graph, folder)).filter((cycle) => cycle !== undefined);
  // A cycle is found once from each of its folders.
  return [...new Map(cycles.map((cycle) => [cycle.toSorted().join(), cycle])).values()];
}

const options = await extractOptions("./.dependency-cruiser.cjs");
const tsConfig = extractTsConfig(options.tsConfig?.fileName as string);
const result = (await cruise(process.argv.slice(2), options, undefined, { tsConfig })).output as ICruiseResult;
console.log((await format(result, { outputType: "err" })).output);

const cycles = folderCycles(folderGraph(result.modules));
for (const cycle of cycles) console.log(`  error no-folder-cycles:\n      ${cycle.join("\n      ")}`);
if (result.summary.error > 0 || cycles.length > 0) process.exitCode = 1;
