/** Runs Node in the repository's root, where the name `tearless` means dist/. */

import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { MINUTE } from "@tearless/base";
import { DIST } from "./page-server.ts";

export interface NodeRun {
  child: ChildProcessWithoutNullStreams;
  /** `code` is null if it had to be killed. */
  done: Promise<{ code: number | null; stdout: Buffer; stderr: string }>;
}

export function runNode(args: readonly string[], env: NodeJS.ProcessEnv = {}): NodeRun {
  const child = spawn(process.execPath, args, {
    cwd: join(DIST, ".."),
    env: { ...process.env, ...env },
    timeout: 1.8 * MINUTE,
    killSignal: "SIGKILL",
  });
  const chunks: Buffer[] = [];
  let stderr = "";
  child.stdout.on("data", (chunk: Buffer) => chunks.push(chunk));
  child.stderr.on("data", (chunk: Buffer) => {
    stderr += chunk;
  });
  return { child, done: once(child, "close").then(([code]) => ({ code, stdout: Buffer.concat(chunks), stderr })) };
}
