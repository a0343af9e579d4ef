/** Runs a client command from dist/ on a test network, as a user would. */

import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import type { NetworkInfo } from "./network/index.ts";
import { DIST } from "./page-server.ts";

export interface Outcome {
  code: number | null;
  stdout: Buffer;
  stderr: string;
}

export interface ClientProcess {
  child: ChildProcessWithoutNullStreams;
  ended: Promise<Outcome>;
  /** The first line of stdout. It rejects if the process ends without one. */
  firstLine(): Promise<string>;
  stop(signal?: NodeJS.Signals): Promise<Outcome>;
}

const running = new Set<ChildProcessWithoutNullStreams>();

function killAll(): void {
  for (const child of running) child.kill("SIGKILL");
}

export function startClientProcess(
  network: Pick<NetworkInfo, "torrcPath">,
  dataDirectory: string,
  words: (string | number)[],
): ClientProcess {
  const flags = ["--network", network.torrcPath, "--data-dir", dataDirectory];
  const child = spawn(process.execPath, [join(DIST, "cli.js"), ...words.map(String), ...flags]);
  if (running.size === 0) process.once("exit", killAll);
  running.add(child);
  const [stdout, stderr]: [Buffer[], Buffer[]] = [[], []];
  child.stdout.on("data", (chunk: Buffer) => stdout.push(chunk));
  child.stderr.on("data", (chunk: Buffer) => stderr.push(chunk));
  // A command may end without reading its input.
  child.stdin.on("error", () => {});
  const ended = once(child, "close").then(([code]): Outcome => {
    running.delete(child);
    if (running.size === 0) process.off("exit", killAll);
    return { code, stdout: Buffer.concat(stdout), stderr: Buffer.concat(stderr).toString() };
  });
  return {
    child,
    ended,
    async firstLine() {
      while (!Buffer.concat(stdout).includes("\n")) {
        const outcome = await Promise.race([ended, once(child.stdout, "data")]);
        if ("stderr" in outcome) throw new Error(`It ended with ${outcome.code}.\n${outcome.stderr}`);
      }
      return Buffer.concat(stdout).toString().split("\n")[0] as string;
    },
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return ended;
    },
  };
}
