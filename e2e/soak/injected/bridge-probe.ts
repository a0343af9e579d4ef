/** Runs before the bridge, in its process, and answers each message of the parent with a reading. */

import { readdirSync } from "node:fs";
import type { Reading } from "../record.ts";
import { countTimers } from "./timers.ts";

const timers = countTimers();

process.on("disconnect", () => process.exit(1));
process.on("message", () => {
  // A collection frees buffers in the background, and the next one waits for that.
  for (const _ of [1, 2]) (gc as () => void)();
  const { heapUsed, external } = process.memoryUsage();
  const reading: Reading = { heap: heapUsed + external, sockets: readdirSync("/dev/fd").length, timers: timers() };
  process.send?.(reading);
});
