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
export async function readWithStem(bytes: Uint8Array, type?: string): Promise<StemReading> {
  const script = fileURLToPath(new URL("dump.py", import.meta.url));
  const running = promisify(execFile)(PYTHON, ["-W", "ignore", script, ...(type ? [type] : [])], {
    maxBuffer: 256 * 1024 * 1024,
  });
  // If Python stops before it has read, its exit status and its message say more than the broken pipe does.
  running.child.stdin?.on("error", () => {}).end(bytes);
  return JSON.parse((await running).stdout);
}
