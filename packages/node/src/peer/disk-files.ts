/** Shared files and unfinished downloads in a directory that this process has locked (docs/reference/storage.md). */

import { randomBytes } from "node:crypto";
import { mkdir, readdir, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { type Bytes, concat, Mutex, quote, TorError } from "@tearless/base";
import type { SharedFile } from "@tearless/peer";
import { CHAIN_LENGTH, type FileStore, memoryFileStore, PIECE_DATA, type TemporaryFile } from "@tearless/peer/files";
import { storageError, syncDirectory, withFile } from "../file-store.ts";

const VERSION = 1;
/** The version and the size. */
const HEADER = 12;
/** A length, and room for a piece. */
const SLOT = 4 + CHAIN_LENGTH + PIECE_DATA;
const FILE_NAME = /^[0-9a-f]{64}$/;
const DRAFT_NAME = /^draft-[0-9a-f]{16}$/;

export interface DiskFiles extends FileStore {
  /** Finishes the operations that were begun, and removes the temporary files. */
  close(): Promise<void>;
}

/** Less at the end of the file, and nothing if there is none. */
async function readAt(path: string, position: number, length: number): Promise<Buffer<ArrayBuffer>> {
  try {
    const { buffer, bytesRead } = await withFile(path, "r", (file) =>
      file.read(Buffer.alloc(length), 0, length, position),
    );
    return buffer.subarray(0, bytesRead);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return Buffer.alloc(0);
    throw error;
  }
}

function writeAt(path: string, position: number, bytes: Uint8Array): Promise<void> {
  return withFile(path, "r+", async (file) => {
    for (let done = 0; done < bytes.length; ) {
      done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
    }
  });
}

async function readPiece(path: string, index: number): Promise<Bytes | undefined> {
  const slot = await readAt(path, HEADER + index * SLOT, SLOT);
  const length = slot.length < 4 ? 0 : slot.readUInt32BE();
  return length > 0 && 4 + length <= slot.length ? new Uint8Array(slot.buffer, slot.byteOffset + 4, length) : undefined;
}

/** A file of another version, or with no whole header, is left alone and not shared. */
async function listFiles(directory: string): Promise<SharedFile[]> {
  const files: SharedFile[] = [];
  for (const hash of (await readdir(directory)).filter((name) => FILE_NAME.test(name))) {
    const header = await readAt(join(directory, hash), 0, HEADER);
    if (header.length < HEADER || header.readUInt32BE() !== VERSION) continue;
    files.push({ hash, size: Number(header.readBigUInt64BE(4)) });
  }
  return files;
}

async function removeDrafts(directory: string): Promise<void> {
  for (const name of await readdir(directory)) if (DRAFT_NAME.test(name)) await rm(join(directory, name));
}

export async function openDiskFiles(directory: string): Promise<DiskFiles> {
  // One process has the directory, so claims need not leave it.
  const { claim, takeOver } = memoryFileStore(0);
  const listeners = new Set<() => void>();
  const turns = new Mutex();
  let closing: Promise<void> | undefined;

  async function run<T>(work: () => Promise<T>): Promise<T> {
    if (closing) throw new TorError("storage-unavailable", `The store in ${quote(directory, 300)} is closed.`);
    return turns.run(undefined, work).catch((cause: unknown) => {
      throw storageError("storage-failed", "use the files in", directory, cause);
    });
  }

  function pathOf(hash: string): string {
    if (FILE_NAME.test(hash)) return join(directory, hash);
    throw new TorError("bad-argument", `${quote(hash)} is not a SHA-256 in lower-case hex.`);
  }

  /** A file that was unshared must not come back after a power cut. */
  async function change(work: () => Promise<void>): Promise<void> {
    await run(() => work().then(() => syncDirectory(directory)));
    for (const listener of listeners) listener();
  }

  async function createTemporary(): Promise<TemporaryFile> {
    const path = join(directory, `draft-${randomBytes(8).toString("hex")}`);
    await run(() => withFile(path, "wx", async () => {}));
    return {
      async put(index, piece) {
        if (4 + piece.length > SLOT) throw new TorError("too-large", "A piece of a file is too long to be stored.");
        const length = Buffer.alloc(4);
        length.writeUInt32BE(piece.length);
        const slot = concat(length, piece);
        await run(() => writeAt(path, HEADER + index * SLOT, slot));
      },
      get: (index) => run(() => readPiece(path, index)),
      keep: ({ hash, size }) =>
        change(async () => {
          const header = Buffer.alloc(HEADER);
          header.writeBigUInt64BE(BigInt(size), header.writeUInt32BE(VERSION));
          await writeAt(path, 0, header);
          await withFile(path, "r+", (file) => file.sync());
          await rename(path, pathOf(hash));
        }),
      // What stays is removed at the close, or at the next opening.
      discard: () => run(() => rm(path, { force: true })).catch(() => {}),
    };
  }

  await run(async () => {
    await mkdir(directory, { recursive: true, mode: 0o700 });
    await syncDirectory(join(directory, ".."));
    await removeDrafts(directory);
  });
  return {
    list: () => run(() => listFiles(directory)),
    piece: (hash, index) => run(() => readPiece(pathOf(hash), index)),
    delete: (hash) => change(() => rm(pathOf(hash), { force: true })),
    createTemporary,
    claim,
    takeOver,
    onChange(listener) {
      listeners.add(listener);
      return () => void listeners.delete(listener);
    },
    close: () => (closing ??= run(() => removeDrafts(directory)).catch(() => {})),
  };
}
