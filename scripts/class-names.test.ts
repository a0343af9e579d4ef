/** A class's name is its address: a search or a stack trace must lead to one place. */

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { expect, test } from "vitest";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const FOLDERS = ["apps", "bridge-server", "devnet", "packages"];

function sourceFiles(folder: string): string[] {
  return readdirSync(join(ROOT, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = `${folder}/${entry.name}`;
    if (entry.isDirectory()) return ["node_modules", "testing"].includes(entry.name) ? [] : sourceFiles(path);
    return path.endsWith(".ts") && !path.endsWith(".test.ts") ? [path] : [];
  });
}

function classNames(path: string): string[] {
  const names: string[] = [];
  const visit = (node: ts.Node): void => {
    if (ts.isClassLike(node) && node.name) names.push(node.name.text);
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile(path, readFileSync(join(ROOT, path), "utf8"), ts.ScriptTarget.Latest));
  return names;
}

test("no two classes share a name", () => {
  const places = new Map<string, string[]>();
  for (const path of FOLDERS.flatMap(sourceFiles)) {
    for (const name of classNames(path)) places.set(name, [...(places.get(name) ?? []), path]);
  }
  expect(places.has("TorError")).toBe(true);
  expect([...places].filter(([, paths]) => paths.length > 1)).toEqual([]);
});
