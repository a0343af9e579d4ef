/** Writes what helps to explain a failure, if the run has a directory for it. */

import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { sleep } from "@tearless/base";
import type { Actor } from "./actor.ts";
import type { Bridge } from "./bridge.ts";
import type { Run } from "./run.ts";

export async function keepRecord(run: Run): Promise<void> {
  const text = JSON.stringify({ ...run, samples: Object.fromEntries(run.samples) });
  if (run.directory) await writeFile(join(run.directory, "record.json"), text);
}

export async function keepSnapshots(run: Run, actors: Actor[], times: Record<string, number>): Promise<void> {
  if (!run.directory) return;
  for (const [label, time] of Object.entries(times)) {
    await sleep(Math.max(0, time - run.now()));
    for (const { name, tab } of actors) {
      for await (const [worker, text] of tab?.snapshots() ?? []) {
        await writeFile(join(run.directory, `${name} ${worker} ${label}.heapsnapshot`.replaceAll(" ", "-")), text);
      }
    }
  }
}

export async function keepBridgeSnapshot(run: Run, bridge: Bridge, label: string): Promise<void> {
  if (run.directory) await bridge.snapshot(join(run.directory, `bridge-${label}.heapsnapshot`));
}
