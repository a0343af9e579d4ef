/** Where shared files and unfinished downloads are kept. All the clients of one origin, or one user, share it. */

import type { Bytes } from "@tearless/base";
import type { SharedFile } from "../api.ts";

/** Numbered pieces that are not shared. They go when their owner does, even if it crashes. */
export interface TemporaryFile {
  put(index: number, piece: Bytes): Promise<void>;
  get(index: number): Promise<Bytes | undefined>;
  /** Makes the pieces those of a shared file, in place of any that it had. The temporary file is then over. */
  keep(file: SharedFile): Promise<void>;
  /** Does nothing after `keep`, and never rejects. */
  discard(): Promise<void>;
}

/** The right to serve one file. */
export interface Claim {
  /** Resolves if another client takes it over. */
  readonly lost: Promise<void>;
  release(): void;
}

/** Failures are `storage-failed`, `storage-full` or `storage-unavailable`. */
export interface FileStore {
  list(): Promise<SharedFile[]>;
  piece(hash: string, index: number): Promise<Bytes | undefined>;
  delete(hash: string): Promise<void>;
  createTemporary(): Promise<TemporaryFile>;
  /** Waits until no other client has it. */
  claim(hash: string, signal: AbortSignal): Promise<Claim>;
  /** Takes it from whoever has it. */
  takeOver(hash: string): Promise<Claim>;
  /** Tells when any client has kept or deleted a file. Returns the function that removes the listener. */
  onChange(listener: () => void): () => void;
}
