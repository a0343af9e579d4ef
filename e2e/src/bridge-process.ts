/** Runs `tearless bridge` from dist/, as an operator would. */

import { join } from "node:path";
import { SECOND, withDeadline } from "@tearless/base";
import type { NetworkInfo } from "./network/index.ts";
import { poll } from "./network/poll.ts";
import { DIST } from "./page-server.ts";
import { spawnServer } from "./server-process.ts";

export interface BridgeProcess {
  /** `ws://127.0.0.1:PORT` */
  url: string;
  httpUrl: string;
  port: number;
  /** With `--router`. */
  fingerprint: string | undefined;
  pid: number;
  stop(signal?: NodeJS.Signals): Promise<void>;
}

/** Returns when it has a directory. */
export async function startBridgeProcess(
  network: Pick<NetworkInfo, "torrcPath">,
  { port = 0, flags = [] as string[], cli = join(DIST, "cli.js") } = {},
): Promise<BridgeProcess> {
  const command = [cli, "bridge", "--listen", `127.0.0.1:${port}`, "--network", network.torrcPath];
  const { pid, output, stop } = spawnServer(process.execPath, [...command, ...flags]);

  try {
    const error = (): Error => new Error(`The bridge did not get a directory in time.\n${output()}`);
    return await withDeadline({ milliseconds: 60 * SECOND, error }, (signal) =>
      poll(signal, async () => {
        const [, url = "", bound, fingerprint] = /(ws:\/\/127\.0\.0\.1:(\d+))(?: (\w{40}))?\n/.exec(output()) ?? [];
        const httpUrl = url.replace(/^ws/, "http");
        if (!url || !(await fetch(`${httpUrl}/healthz`, { signal })).ok) throw new Error(`Not ready.\n${output()}`);
        return { url, httpUrl, port: Number(bound), fingerprint, pid, stop };
      }),
    );
  } catch (error) {
    await stop();
    throw error;
  }
}
