/** A file store that ends with the process. */

import { abortable, type Bytes, Condition, deferred, TorError } from "@tearless/base";
import type { SharedFile } from "../api.ts";
import type { Claim, FileStore, TemporaryFile } from "./file-store.ts";

/** `capacity` is in bytes, for files and temporary files together. */
export function memoryFileStore(capacity = 2 ** 30): FileStore {
  const files = new Map<string, { file: SharedFile; pieces: Map<number, Bytes> }>();
  const claims = new Map<string, () => void>();
  const released = new Condition();
  const listeners = new Set<() => void>();
  let used = 0;

  function free(pieces: Map<number, Bytes> | undefined): void {
    for (const piece of pieces?.values() ?? []) used -= piece.length;
    pieces?.clear();
  }

  function changed(): void {
    for (const listener of listeners) listener();
  }

  function take(hash: string): Claim {
    const { promise: lost, resolve: lose } = deferred();
    claims.get(hash)?.();
    claims.set(hash, lose);
    const release = (): void => {
      if (claims.get(hash) === lose) claims.delete(hash);
      released.notifyAll();
    };
    return { lost, release };
  }

  async function createTemporary(): Promise<TemporaryFile> {
    let pieces = new Map<number, Bytes>();
    return {
      async put(index, piece) {
        const growth = piece.length - (pieces.get(index)?.length ?? 0);
        if (used + growth > capacity) {
          const message = `Files are kept in memory here, and ${capacity} bytes are the most. Unshare one to make room.`;
          throw new TorError("storage-full", message);
        }
        used += growth;
        pieces.set(index, piece.slice());
      },
      get: async (index) => pieces.get(index)?.slice(),
      async keep(file) {
        free(files.get(file.hash)?.pieces);
        files.set(file.hash, { file, pieces });
        pieces = new Map();
        changed();
      },
      discard: async () => free(pieces),
    };
  }

  return {
    list: async () => [...files.values()].map(({ file }) => ({ ...file })),
    piece: async (hash, index) => files.get(hash)?.pieces.get(index)?.slice(),
    async delete(hash) {
      free(files.get(hash)?.pieces);
      if (files.delete(hash)) changed();
    },
    createTemporary,
    async claim(hash, signal) {
      while (claims.has(hash)) await abortable(released.wait(), signal);
      signal.throwIfAborted();
      return take(hash);
    },
    takeOver: async (hash) => take(hash),
    onChange(listener) {
      listeners.add(listener);
      return () => void listeners.delete(listener);
    },
  };
}
