/** Debian's redis-server on loopback. It stores nothing, so it comes back empty. */

import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { abortable, deferred, SECOND, withDeadline } from "@tearless/base";
import { freePort } from "./network/ports.ts";

export interface Redis {
  /** With the password. */
  readonly url: string;
  readonly password: string;
  /** Kills it. */
  stop(): Promise<void>;
  /** Starts it again, at the same URL. */
  start(): Promise<void>;
}

export async function startRedis(): Promise<Redis> {
  const port = await freePort();
  const password = crypto.randomUUID();
  const settings = `bind 127.0.0.1\nport ${port}\nrequirepass ${password}\nsave ""\ndbfilename ${password}.rdb\n`;
  let running: { child: ChildProcess; closed: Promise<unknown> } | undefined;
  const kill = (): void => void running?.child.kill("SIGKILL");

  async function stop(): Promise<void> {
    kill();
    await running?.closed;
    running = undefined;
    process.off("exit", kill);
  }

  async function start(): Promise<void> {
    const child = spawn("redis-server", ["-"]);
    const ready = deferred();
    let output = "";
    const error = (cause?: unknown): Error => new Error(`redis-server did not start.\n${output}`, { cause });
    const fail = (cause: unknown): void => ready.reject(error(cause));
    running = { child, closed: once(child, "close").then(fail, fail) };
    process.once("exit", kill);
    child.stdin.on("error", fail).end(settings);
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (text: Buffer) => {
        output = (output + text).slice(-10_000);
        if (output.includes("Ready to accept connections")) ready.resolve();
      });
    }
    await withDeadline({ milliseconds: 30 * SECOND, error }, (signal) => abortable(ready.promise, signal)).catch(
      async (failure: unknown) => {
        await stop();
        throw failure;
      },
    );
  }

  await start();
  return { url: `redis://:${password}@127.0.0.1:${port}`, password, start, stop };
}
