/** A data directory, which the clients and peers of one process share as the tabs of an origin share its storage. */

import { resolve } from "node:path";
import { abortable, Condition, Mutex, type Store, TorError } from "@tearless/base";
import { type FileStore, openFileStore } from "../file-store.ts";

export interface DataDirectory {
  /** It is absolute. */
  readonly path: string;
  readonly store: Store;
  /** The last user's close gives the directory up. */
  close(): Promise<void>;
}

function asStore(records: FileStore): Store {
  const nameOf = (key: string): string => key.replaceAll("/", ".");
  const locked = new Set<string>();
  const released = new Condition();
  return {
    get: (key) => records.get(nameOf(key)),
    put: (key, value) => records.put(nameOf(key), value),
    async lock(name, signal) {
      while (locked.has(name)) await abortable(released.wait(), signal);
      locked.add(name);
      let isHeld = true;
      return () => {
        if (isHeld) locked.delete(name);
        isHeld = false;
        released.notifyAll();
      };
    },
  };
}

/** Has all who open one path share what `open` gives, until the last of them has closed it. */
export function sharedByPath<Opened extends { close(): Promise<void> }>(
  open: (path: string) => Promise<Opened>,
): (given: string) => Promise<Opened> {
  const inUse = new Map<string, { opened: Opened; users: number }>();
  const mutex = new Mutex();
  return async (given) => {
    if (typeof given !== "string" || !given) throw new TorError("bad-argument", "dataDirectory must be a path.");
    const path = resolve(given);
    return mutex.run(undefined, async () => {
      const shared = inUse.get(path) ?? { opened: await open(path), users: 0 };
      inUse.set(path, shared);
      shared.users++;
      async function leave(): Promise<void> {
        if (--shared.users > 0) return;
        inUse.delete(path);
        await shared.opened.close();
      }
      let closing: Promise<void> | undefined;
      return { ...shared.opened, close: () => (closing ??= mutex.run(undefined, leave)) };
    });
  };
}

export const openDataDirectory = sharedByPath(async (path): Promise<DataDirectory> => {
  const records = await openFileStore(path);
  return { path, store: asStore(records), close: records.close };
});
