/** A data directory that several processes use at once, as the tabs of an origin use its storage. */

import { resolve } from "node:path";
import type { Store } from "@tearless/base";
import { sleep } from "@tearless/base";
import { secureRandom } from "@tearless/crypto";
import { tryLock } from "../directory-lock.ts";
import { openFileStore } from "../file-store.ts";

/** In milliseconds. The pause is random, because two that ask at the same moment both give way. */
const FIRST_PAUSE = 10;
const MAX_PAUSE = 200;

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
      for (let pause = FIRST_PAUSE; ; pause = Math.min(2 * pause, MAX_PAUSE)) {
        signal.throwIfAborted();
        const unlock = await tryLock(path, name);
        // A socket that cannot be removed is closed all the same, and so holds nothing.
        if (unlock) return () => void unlock().catch(() => {});
        await sleep(pause * secureRandom(), signal);
      }
    },
  };
  return { store, close: records.close };
}
