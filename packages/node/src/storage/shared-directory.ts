/** A data directory that several processes use at once, as the tabs of an origin use its storage. */

import { resolve } from "node:path";
import { type BackoffSchedule, backoffMs, type Store, sleep } from "@tearless/base";
import { tryLock } from "../directory-lock.ts";
import { openFileStore } from "../file-store.ts";

/** The pause is random, because two that ask at the same moment both give way. */
const LOCK_BACKOFF: BackoffSchedule = { firstMs: 10, maxMs: 200, jitter: [0, 1] };

export interface OpenDirectory {
  readonly store: Store;
  close(): Promise<void>;
}

export async function openSharedDirectory(given: string): Promise<OpenDirectory> {
  const records = await openFileStore(given, { shared: true });
  const path = resolve(given);
  const nameOf = (key: string): string => key.replaceAll("/", ".");
  const store: Store = {
    get: (key) => records.get(nameOf(key)),
    put: (key, value) => records.put(nameOf(key), value),
    async lock(name, signal) {
      for (let failures = 0; ; failures++) {
        signal.throwIfAborted();
        const unlock = await tryLock(path, name);
        // A socket that cannot be removed is closed all the same, and so holds nothing.
        if (unlock) return () => void unlock().catch(() => {});
        await sleep(backoffMs(LOCK_BACKOFF, failures), signal);
      }
    },
  };
  return { store, close: records.close };
}
