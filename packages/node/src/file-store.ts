/** Records as files in a private directory. A crash leaves each with its old value or its new one. */

import { randomBytes } from "node:crypto";
import { chmod, constants, type FileHandle, mkdir, open, readdir, rename, rm, stat } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { type Bytes, type ErrorCode, Mutex, messageOf, quote, TorError } from "@tearless/base";
import type { RelayStore } from "@tearless/relay";
import { isOld, lockDirectory, type Unlock } from "./directory-lock.ts";

/** Lower case, because some file systems ignore case. The store's own files start with a dot. */
const RECORD_NAME = /^[a-z0-9](?:[a-z0-9._-]{0,98}[a-z0-9])?$/;
const UNFINISHED_NAME = /^\.new-[0-9a-f]{16}$/;
const MAX_RECORD_SIZE = 256 * 1024 * 1024;

export interface FileStore extends RelayStore {
  /** Finishes the operations that were begun, then gives up the directory. */
  close(): Promise<void>;
}

export function storageError(code: ErrorCode, action: string, path: string, cause: unknown): TorError {
  if (cause instanceof TorError) return cause;
  const { code: name = messageOf(cause) } = cause as NodeJS.ErrnoException;
  const isFull = name === "ENOSPC" || name === "EDQUOT";
  const mend = isFull ? "Free some space on its disk." : "Check the path, its permissions and its disk.";
  return new TorError(isFull ? "storage-full" : code, `Cannot ${action} ${quote(path, 300)} (${name}). ${mend}`, {
    cause,
  });
}

export async function withFile<T>(
  path: string,
  flags: string | number,
  work: (file: FileHandle) => Promise<T>,
): Promise<T> {
  const file = await open(path, flags, 0o600);
  try {
    return await work(file);
  } finally {
    await file.close();
  }
}

/** Makes the names in a directory durable. Windows has no way to ask for that. */
export async function syncDirectory(path: string): Promise<void> {
  if (process.platform !== "win32") await withFile(path, "r", (directory) => directory.sync());
}

async function preparePrivateDirectory(directory: string): Promise<void> {
  const firstMade = await mkdir(directory, { recursive: true, mode: 0o700 });
  for (let made = directory; firstMade && made.length >= firstMade.length; made = dirname(made)) {
    await syncDirectory(dirname(made));
  }
  // Windows has neither user IDs nor modes.
  if (!process.geteuid) return;
  const { uid, mode } = await stat(directory);
  const shown = quote(directory, 300);
  if (uid !== process.geteuid()) {
    throw new TorError("storage-unavailable", `${shown} belongs to another user. Run as that user, or chown it.`);
  }
  // As `mkdir` leaves it: it holds nothing that others are meant to read, and they cannot have put anything there.
  if (mode & 0o055 && !(mode & 0o022) && (await readdir(directory)).length === 0) await chmod(directory, 0o700);
  else if (mode & 0o077) {
    throw new TorError(
      "storage-unavailable",
      `${shown} is open to other users, and is for secrets. Run chmod 700 on it.`,
    );
  }
}

async function readRecord(path: string): Promise<Bytes | undefined> {
  try {
    // A link that leads nowhere must not pass for a missing record, nor a pipe make the read wait.
    return await withFile(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK, async (file) => {
      const found = await file.stat();
      if (!found.isFile() || found.size > MAX_RECORD_SIZE) {
        throw new TorError("storage-failed", `${quote(path, 300)} is not a record. Restore it, or move it away.`);
      }
      return new Uint8Array(await file.readFile());
    });
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw storageError("storage-failed", "read", path, cause);
  }
}

async function writeRecord(path: string, value: Bytes): Promise<void> {
  const unfinished = join(dirname(path), `.new-${randomBytes(8).toString("hex")}`);
  try {
    await withFile(unfinished, "wx", async (file) => {
      await file.writeFile(value);
      await file.sync();
    });
    await rename(unfinished, path);
    await syncDirectory(dirname(path));
  } catch (cause) {
    // If this fails too, the next opening removes it.
    await rm(unfinished, { force: true }).catch(() => {});
    throw storageError("storage-failed", "write", path, cause);
  }
}

async function takeDirectory(directory: string, shared: boolean): Promise<Unlock> {
  let unlock: Unlock | undefined;
  try {
    await preparePrivateDirectory(directory);
    unlock = await lockDirectory(directory, shared);
    for (const name of await readdir(directory)) {
      const path = join(directory, name);
      if (UNFINISHED_NAME.test(name) && (!shared || (await isOld(path)))) await rm(path, { force: true });
    }
    // A process that was killed after a rename has left a record that can be read, but is not yet durable.
    await syncDirectory(directory);
    return unlock;
  } catch (cause) {
    await unlock?.().catch(() => {});
    throw storageError("storage-unavailable", "use the directory", directory, cause);
  }
}

/**
 * Makes the directory if it is missing. Operations take effect in the order of their calls. With `shared`, other
 * processes may open it in the same way.
 */
export async function openFileStore(path: string, { shared = false } = {}): Promise<FileStore> {
  if (!path) throw new TorError("bad-argument", "The path of a data directory cannot be empty.");
  const directory = resolve(path);
  const unlock = await takeDirectory(directory, shared);
  const mutex = new Mutex();
  let closing: Promise<void> | undefined;

  function pathOf(name: string): string {
    if (closing) throw new TorError("storage-unavailable", `The store in ${quote(directory, 300)} is closed.`);
    if (!RECORD_NAME.test(name)) {
      const rule = "up to 100 lower-case letters and digits, with dots, dashes and underscores between them";
      throw new TorError("bad-argument", `${quote(name)} cannot name a record. Use ${rule}.`);
    }
    return join(directory, name);
  }

  return {
    async get(name) {
      const record = pathOf(name);
      return mutex.run(undefined, () => readRecord(record));
    },
    async put(name, value) {
      const record = pathOf(name);
      if (value.length > MAX_RECORD_SIZE) {
        throw new TorError("too-large", `The record ${quote(name)} is over the limit of ${MAX_RECORD_SIZE} bytes.`);
      }
      const copy = new Uint8Array(value);
      return mutex.run(undefined, () => writeRecord(record, copy));
    },
    close() {
      closing ??= mutex.run(undefined, unlock).catch((cause: unknown) => {
        throw storageError("storage-failed", "unlock", directory, cause);
      });
      return closing;
    },
  };
}
