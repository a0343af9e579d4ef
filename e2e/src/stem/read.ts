/** Asks Debian's python3-stem what it makes of a file. */

import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

/** Debian's modules are for this one, whichever Python is first on PATH. */
export const PYTHON = "/usr/bin/python3";

/** Every public attribute, and the results of a few methods, as in `digest()`. dump.py says how values are written. */
export interface StemObject {
  readonly $class: string;
  readonly [attribute: string]: unknown;
}

export interface StemReading {
  readonly documents: readonly StemObject[];
  /** Why stem's validation refused the file, in which case it was read without. */
  readonly refusal: string | null;
}

/** `type` is a name from an `@type` line, for content that does not show its own. */
export function readWithStem(bytes: Uint8Array, type?: string): Promise<StemReading> {
  return run("dump.py", bytes, type ? [type] : []);
}

/** For what takes a call of one of stem's methods. ask.py lists the questions. */
export function askStem(bytes: Uint8Array, ...question: string[]): Promise<unknown> {
  return run("ask.py", bytes, question);
}

async function run<Result>(name: string, bytes: Uint8Array, args: readonly string[]): Promise<Result> {
  const script = fileURLToPath(new URL(name, import.meta.url));
  const running = promisify(execFile)(PYTHON, ["-W", "ignore", script, ...args], {
    maxBuffer: 256 * 1024 * 1024,
  });
  // If Python stops before it has read, its exit status and its message say more than the broken pipe does.
  running.child.stdin?.on("error", () => {}).end(bytes);
  return JSON.parse((await running).stdout);
}
