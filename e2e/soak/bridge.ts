/** A bridge for peers that can be measured, killed, and started again on its port with its keys. */

import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { MINUTE } from "@tearless/base";
import { eventually } from "../src/hosting-page.ts";
import { freePort, type NetworkInfo } from "../src/network/index.ts";
import { DIST } from "../src/page-server.ts";
import type { Reading } from "./injected/results.ts";
import type { Run } from "./run.ts";
import { compile } from "./scripts.ts";

/** For a machine that is busy with other work. */
const START_TIME = 5 * MINUTE;

export interface Bridge {
  url: string;
  /** Returns when it has a directory. */
  start(): Promise<void>;
  kill(): Promise<void>;
  read(): Promise<Reading>;
  snapshot(path: string): Promise<void>;
}

export async function prepareBridge(network: NetworkInfo, run: Run): Promise<Bridge> {
  const address = `127.0.0.1:${await freePort()}`;
  const [probe, data] = [join(network.directory, "probe.mjs"), join(network.directory, "bridge")];
  await writeFile(probe, await compile("bridge-probe"));
  const command = ["bridge", "--listen", address, "--network", network.torrcPath, "--peers", "--data-dir", data];
  const execArgv = ["--expose-gc", "--unhandled-rejections=strict", "--import", probe];
  let child: ChildProcess | undefined;
  let exited: Promise<unknown> | undefined;

  async function ask<Answer>(question: { snapshotPath?: string }): Promise<Answer> {
    if (!child?.connected) throw new Error("The bridge is not running.");
    child.send(question);
    return (await once(child, "message"))[0];
  }

  return {
    url: `ws://${address}`,
    async start() {
      const started = fork(join(DIST, "cli.js"), command, { execArgv, stdio: ["ignore", "ignore", "pipe", "ipc"] });
      let output = "";
      started.stderr?.on("data", (text: Buffer) => {
        output = (output + text).slice(-3000);
      });
      child = started;
      // An uncaught error or an unhandled rejection ends the process.
      exited = once(started, "close").then(() => started.killed || run.noteError(`The bridge died.\n${output}`));
      await eventually(async () => {
        const health = await fetch(`http://${address}/healthz`).catch(() => undefined);
        if (!health?.ok) throw new Error(`The bridge is not ready.\n${output}`);
      }, START_TIME);
    },
    async kill() {
      child?.kill("SIGKILL");
      await exited;
    },
    read: () => ask({}),
    snapshot: (snapshotPath) => ask({ snapshotPath }),
  };
}
