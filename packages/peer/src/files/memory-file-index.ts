/** The records of the file index, as one bridge holds them. */

import type { Bytes, Clock } from "@tearless/base";
import { FILE_INDEX_LIMITS } from "./index-record.ts";
import type { FileIndexStorage } from "./index-routes.ts";

interface Entry {
  readonly key: string;
  readonly slot: string;
  readonly record: Bytes;
  readonly expires: number;
}

export function memoryFileIndex(
  clock: Clock,
  limits: Readonly<Record<keyof typeof FILE_INDEX_LIMITS, number>> = FILE_INDEX_LIMITS,
): FileIndexStorage & {
  /** `expires` is for a record that another bridge has taken. */
  put(key: string, slot: string, record: Bytes, expires: number): ReturnType<FileIndexStorage["put"]>;
} {
  const keys = new Map<string, Map<string, Entry>>();
  /** The next to expire stands first. */
  const entries = new Set<Entry>();

  function remove(key: string, slot: string): boolean {
    const slots = keys.get(key);
    const entry = slots?.get(slot);
    if (!slots || !entry) return false;
    slots.delete(slot);
    if (slots.size === 0) keys.delete(key);
    return entries.delete(entry);
  }

  function sweep(): void {
    const now = clock();
    for (const { key, slot, expires } of entries) {
      if (expires > now) break;
      remove(key, slot);
    }
  }

  return {
    async put(key: string, slot: string, record: Bytes, expires: number = clock() + limits.lifetime) {
      sweep();
      const wasThere = remove(key, slot);
      const slots = keys.get(key) ?? new Map<string, Entry>();
      if (slots.size >= limits.recordsPerKey || entries.size >= limits.records) return "full";
      const entry = { key, slot, record, expires };
      keys.set(key, slots.set(slot, entry));
      entries.add(entry);
      return wasThere ? "renewed" : "stored";
    },
    remove: async (key, slot) => void remove(key, slot),
    async get(key) {
      sweep();
      return [...(keys.get(key)?.values() ?? [])]
        .filter(({ expires }) => expires > clock())
        .map(({ record }) => record);
    },
  };
}
