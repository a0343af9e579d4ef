/** The records of the file index, for a bridge that shares them with no other. */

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
): FileIndexStorage {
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
    async put(key, slot, record) {
      sweep();
      const wasThere = remove(key, slot);
      const slots = keys.get(key) ?? new Map<string, Entry>();
      if (slots.size >= limits.recordsPerKey || entries.size >= limits.records) return "full";
      const entry = { key, slot, record, expires: clock() + limits.lifetime };
      keys.set(key, slots.set(slot, entry));
      entries.add(entry);
      return wasThere ? "renewed" : "stored";
    },
    remove: async (key, slot) => void remove(key, slot),
    async get(key) {
      sweep();
      return [...(keys.get(key)?.values() ?? [])].map(({ record }) => record);
    },
  };
}
