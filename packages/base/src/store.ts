/** Where a client keeps what outlives it: IndexedDB in a browser, and a directory of files in Node. */

import type { Bytes } from "./bytes.ts";

/** Several clients may use one store at the same time. Any call may fail. */
export interface Store {
  get(key: string): Promise<Bytes | undefined>;
  /** All or nothing. */
  put(key: string, value: Bytes): Promise<void>;
  /** Waits until no other client holds the lock, unless `signal` aborts. Resolves with the function that releases it. */
  lock(name: string, signal: AbortSignal): Promise<() => void>;
}
