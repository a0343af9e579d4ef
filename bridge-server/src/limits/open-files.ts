/** Keeps the bridge within the process's limit on open files, past which Node drops new sockets without a word. */

import { readFileSync } from "node:fs";
import { MINUTE } from "@tearless/base";
import type { Logger } from "pino";

/** For Node itself, the directory's links, and the sockets of those who are told no. */
const RESERVE = 128;

/** Only Linux tells it cheaply. */
function readLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

export class OpenFiles {
  readonly #limit = readLimit();
  readonly #log: Logger;
  readonly #inUse: () => number;
  #loggedAt = -Infinity;

  constructor(log: Logger, inUse: () => number) {
    this.#log = log;
    this.#inUse = inUse;
  }

  /** Whether only the reserve is left, which is then logged. */
  checkShortage(): boolean {
    const isShort = this.#inUse() + RESERVE >= this.#limit;
    if (isShort) this.logShortage();
    return isShort;
  }

  /** At most once a minute, so that the log tells of no single visit. */
  logShortage(): void {
    if (performance.now() - this.#loggedAt < MINUTE) return;
    this.#loggedAt = performance.now();
    this.#log.error("Out of file descriptors: a tunnel takes two. Raise the limit with ulimit -n or LimitNOFILE");
  }
}
