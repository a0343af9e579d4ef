import { expect, test } from "vitest";
import { scriptThatLoads } from "./start-worker.ts";

test("a worker's file that a bundler has inlined is run as its own text, and not imported", () => {
  const source = 'postMessage("née");';
  const url = new URL(`data:text/javascript;base64,${Buffer.from(source).toString("base64")}`);
  expect(scriptThatLoads(url)).toBe(source);
});
