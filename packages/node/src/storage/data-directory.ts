/** A data directory, which the peers of one process share as the tabs of an origin share its storage. */

import { join, resolve } from "node:path";
import type { Store } from "@tearless/base";
import { abortable, Condition, Mutex, TorError } from "@tearless/base";
import type { FileStore } from "@tearless/peer/files";
import { openFileStore, type FileStore as Records } from "../file-store.ts";
import { openDiskFiles } from "../peer/disk-files.ts";

export interface DataDirectory {
  readonly path: string;
  readonly store: Store;
  readonly files: FileStore;
  /** The last user's close gives the directory up. */
  close(): Promise<void>;
}

const inUse = new Map<string, { directory: DataDirectory; users: number }>();
const openings = new Mutex();

function asStore(records: Records): Store {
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

async function open(path: string): Promise<DataDirectory> {
  const records = await openFileStore(path);
  try {
    const files = await openDiskFiles(join(path, "files"));
    return { path, store: asStore(records), files, close: () => files.close().then(records.close) };
  } catch (error) {
    await records.close();
    throw error;
  }
}

export async function openDataDirectory(given: string): Promise<DataDirectory> {
  if (typeof given !== "string" || !given) throw new TorError("bad-argument", "dataDirectory must be a path.");
  const path = resolve(given);
  return openings.run(undefined, async () => {
    const shared = inUse.get(path) ?? { directory: await open(path), users: 0 };
    inUse.set(path, shared);
    shared.users++;
    async function leave(): Promise<void> {
      if (--shared.users > 0) return;
      inUse.delete(path);
      await shared.directory.close();
    }
    let closing: Promise<void> | undefined;
    return { ...shared.directory, close: () => (closing ??= openings.run(undefined, leave)) };
  });
}
