/** A server in a child process, which does not outlive this one. */

import { spawn } from "node:child_process";
import { once } from "node:events";

export interface ServerProcess {
  pid: number;
  /** The end of what it has written to stdout and stderr. */
  output(): string;
  stop(signal?: NodeJS.Signals): Promise<void>;
}

export function spawnServer(program: string, flags: readonly string[]): ServerProcess {
  const child = spawn(program, flags, { stdio: ["ignore", "pipe", "pipe"] });
  const exited = once(child, "exit");
  const kill = (): boolean => child.kill("SIGKILL");
  process.once("exit", kill);
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (text: Buffer) => {
      output = (output + text).slice(-10_000);
    });
  }
  return {
    pid: child.pid as number,
    output: () => output,
    async stop(signal = "SIGTERM") {
      child.kill(signal);
      await exited;
      process.off("exit", kill);
    },
  };
}
