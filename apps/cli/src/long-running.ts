/** For client commands that serve until a signal comes. */

import { onAbort } from "@tearless/base";
import type { ClientSession } from "./client-options.ts";
import { printable } from "./progress.ts";

export function untilStopped(signal: AbortSignal): Promise<unknown> {
  return new Promise((resolve) => onAbort(signal, resolve));
}

/** Writes a line on stderr, unless the command is stopping. A log that nobody reads any more does not end it. */
export function notifier({ progress, signal }: ClientSession): (message: string) => void {
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  return (message) => {
    progress.clear();
    if (!signal.aborted) process.stderr.write(`tearless: ${printable(message)}\n`);
  };
}
