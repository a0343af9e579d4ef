/** Debian's redis-server on loopback. It stores nothing, so it comes back empty. */

import { SECOND, withDeadline } from "@tearless/base";
import { poll } from "./network/poll.ts";
import { freePort } from "./network/ports.ts";
import { type ServerProcess, spawnServer } from "./server-process.ts";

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
  const settings = {
    bind: "127.0.0.1",
    port: `${port}`,
    requirepass: password,
    save: "",
    dbfilename: `${password}.rdb`,
  };
  const flags = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, value]);
  let server: ServerProcess | undefined;
  const stop = async (): Promise<void> => server?.stop("SIGKILL");

  async function start(): Promise<void> {
    const started = spawnServer("redis-server", flags);
    server = started;
    const error = (): Error => new Error(`redis-server did not start.\n${started.output()}`);
    await withDeadline({ milliseconds: 30 * SECOND, error }, (signal) =>
      poll(signal, async () => {
        if (!started.output().includes("Ready to accept connections")) throw error();
      }),
    ).catch(async (failure: unknown) => {
      await stop();
      throw failure;
    });
  }

  await start();
  return { url: `redis://:${password}@127.0.0.1:${port}`, password, start, stop };
}
