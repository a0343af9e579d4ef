import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { isatty } from "node:tty";
import { expect, onTestFinished, test, vi } from "vitest";
import { openOutput } from "./fetch-output.ts";

vi.mock("node:tty", () => ({ isatty: vi.fn() }));

test.each([
  ["replaces control characters if -o names a terminal", true, "a\ufffd[2J\n"],
  ["keeps them for any other file", false, "a\x1b[2J\r\n"],
])("%s", async (_, isTerminal, expected) => {
  isatty.mockReturnValue(isTerminal);
  const folder = await mkdtemp(join(tmpdir(), "tearless-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  const output = await openOutput(join(folder, "out"));
  await output.write(Buffer.from("a\x1b[2J\r\n"));
  await output.finish();
  expect(await readFile(join(folder, "out"), "utf8")).toBe(expected);
});
