/** Runs before the bridge, in its process, and answers the parent with a reading or a heap snapshot. */

import { readdirSync } from "node:fs";
import { writeHeapSnapshot } from "node:v8";
import type { Reading } from "./results.ts";
import { countTimers } from "./timers.ts";

const timers = countTimers();

process.on("disconnect", () => process.exit(1));
process.on("message", ({ snapshotPath }: { snapshotPath?: string }) => {
  if (snapshotPath) return void process.send?.(writeHeapSnapshot(snapshotPath));
  // A collection frees buffers in the background, and the next one waits for that.
  for (const _ of [1, 2]) (gc as () => void)();
  const { heapUsed, external } = process.memoryUsage();
  const reading: Reading = { heap: heapUsed + external, sockets: readdirSync("/dev/fd").length, timers: timers() };
  process.send?.(reading);
});
