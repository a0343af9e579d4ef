import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { INTEGRATION, sortTestFiles } from "./test-files.ts";

const ROOT = join(import.meta.dirname, "..");
const { unit, mocking, integration } = sortTestFiles(ROOT);

test("every file on the list of integration tests exists", () => {
  expect(INTEGRATION.filter((name) => !integration.includes(`${name}.test.ts`))).toEqual([]);
});

test("no unit test imports a way to start a program", () => {
  const startsPrograms = /from "(node:child_process|.*\/e2e\/.*)"|\bselfSigned\(/;
  expect([...unit, ...mocking].filter((path) => startsPrograms.test(readFileSync(join(ROOT, path), "utf8")))).toEqual(
    [],
  );
});
