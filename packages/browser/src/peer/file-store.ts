/** Shared files and unfinished downloads in IndexedDB, for all the tabs of an origin (docs/reference/storage.md). */

import { abortable, type Bytes, deferred, MINUTE, TorError, withDeadline } from "@tearless/base";
import { randomBytes, toHex } from "@tearless/crypto";
import type { SharedFile } from "@tearless/peer";
import type { Claim, FileStore, TemporaryFile } from "@tearless/peer/files";
import { type DBSchema, type IDBPDatabase, type IDBPTransaction, openDB } from "idb";
import { commit, isNamed, storageFailure } from "../indexeddb/transaction.ts";

/** Of the database, of the channel that tells of changes, and the prefix of the locks. */
const NAME = "tearless-files";
const VERSION = 1;
const STORES = ["files", "pieces"] as const;

interface Schema extends DBSchema {
  files: { key: string; value: SharedFile & { readonly id: string } };
  /** By id and index. Those of an id that no file has are a temporary file, whose owner holds a lock. */
  pieces: { key: [string, number]; value: Bytes };
}

type Transaction<Mode extends IDBTransactionMode> = IDBPTransaction<Schema, typeof STORES, Mode>;

function piecesOf(id: string): IDBKeyRange {
  return IDBKeyRange.bound([id, 0], [id, Number.POSITIVE_INFINITY]);
}

function failure(cause: unknown): TorError {
  return storageFailure(cause, "This site's storage has no room for the file. Make room.");
}

function unavailable(cause: unknown): TorError {
  const message = isNamed(cause, "VersionError")
    ? "A newer version of Tearless stored these files. Reload this page to get it."
    : "Files need IndexedDB, which is missing or blocked here. Let this site store data.";
  return new TorError("storage-unavailable", message, { cause });
}

function lock(name: string, options: LockOptions): Promise<Claim> {
  const granted = deferred<Claim>();
  const lost = deferred();
  const request = navigator.locks.request(
    `${NAME}/${name}`,
    options,
    () => new Promise<void>((release) => granted.resolve({ lost: lost.promise, release })),
  );
  request.catch((cause: unknown) => {
    granted.reject(failure(cause));
    lost.resolve();
  });
  return granted.promise;
}

function tellOfChange(): void {
  const channel = new BroadcastChannel(NAME);
  channel.postMessage(undefined);
  channel.close();
}

/** It opens the database when it is first used. */
export function browserFileStore(): FileStore {
  let opening: Promise<IDBPDatabase<Schema>> | undefined;

  async function open(): Promise<IDBPDatabase<Schema>> {
    const forget = (): void => {
      opening = undefined;
    };
    const database = await openDB<Schema>(NAME, VERSION, {
      upgrade(upgrading) {
        upgrading.createObjectStore("files", { keyPath: "hash" });
        upgrading.createObjectStore("pieces");
      },
      // The site is clearing its storage, or a later release is upgrading it.
      blocking() {
        database.close();
        forget();
      },
      terminated: forget,
    });
    queueMicrotask(() => void sweep());
    return database;
  }

  async function transact<Mode extends "readonly" | "readwrite", T>(
    mode: Mode,
    work: (transaction: Transaction<Mode>) => Promise<T>,
    durability: IDBTransactionDurability = "relaxed",
  ): Promise<T> {
    const error = (): TorError => failure(new Error("Nothing, for a minute."));
    try {
      return await withDeadline({ milliseconds: MINUTE, error }, async (signal) => {
        opening ??= open().catch((cause: unknown) => {
          opening = undefined;
          throw unavailable(cause);
        });
        const database = await abortable(opening, signal);
        return commit(database.transaction(STORES, mode, { durability }), work, signal);
      });
    } catch (cause) {
      throw failure(cause);
    }
  }

  function dropTemporary(id: string): Promise<void> {
    return transact("readwrite", async (transaction) => {
      const files = await transaction.objectStore("files").getAll();
      if (!files.some((file) => file.id === id)) await transaction.objectStore("pieces").delete(piecesOf(id));
    });
  }

  /** Removes the temporary files of tabs that are gone. What it fails to remove waits for the next time. */
  async function sweep(): Promise<void> {
    try {
      const ids = await transact("readonly", async (transaction) => {
        const found = new Set<string>();
        let cursor = await transaction.objectStore("pieces").openKeyCursor();
        for (; cursor; cursor = await cursor.continue([cursor.key[0], Number.POSITIVE_INFINITY])) {
          found.add(cursor.key[0]);
        }
        for (const { id } of await transaction.objectStore("files").getAll()) found.delete(id);
        return found;
      });
      for (const id of ids) {
        await navigator.locks.request(
          `${NAME}/draft/${id}`,
          { ifAvailable: true },
          (held) => held && dropTemporary(id),
        );
      }
    } catch {
      // The call that needs the room reports the failure.
    }
  }

  async function replace(hash: string, file: Schema["files"]["value"] | undefined): Promise<void> {
    const work = async (transaction: Transaction<"readwrite">): Promise<void> => {
      const files = transaction.objectStore("files");
      const pieces = transaction.objectStore("pieces");
      if (file && (await pieces.getKey([file.id, 0])) === undefined) throw new Error("The site's data was cleared.");
      const former = await files.get(hash);
      if (former) await pieces.delete(piecesOf(former.id));
      await (file ? files.put(file) : files.delete(hash));
    };
    // A file that was unshared must not come back after a power cut.
    await transact("readwrite", work, "strict");
    tellOfChange();
  }

  async function createTemporary(): Promise<TemporaryFile> {
    await sweep();
    const id = toHex(randomBytes(16));
    const { release } = await lock(`draft/${id}`, {});
    return {
      async put(index, piece) {
        await transact("readwrite", (transaction) => transaction.objectStore("pieces").put(piece, [id, index]));
      },
      get: (index) => transact("readonly", (transaction) => transaction.objectStore("pieces").get([id, index])),
      keep: ({ hash, size }) => replace(hash, { hash, size, id }).then(release),
      discard: () => dropTemporary(id).then(release, release),
    };
  }

  return {
    async list() {
      const files = await transact("readonly", (transaction) => transaction.objectStore("files").getAll());
      return files.map(({ hash, size }) => ({ hash, size }));
    },
    piece: (hash, index) =>
      transact("readonly", async (transaction) => {
        const file = await transaction.objectStore("files").get(hash);
        return file && transaction.objectStore("pieces").get([file.id, index]);
      }),
    delete: (hash) => replace(hash, undefined),
    createTemporary,
    claim: (hash, signal) => lock(`serve/${hash}`, { signal }),
    takeOver: (hash) => lock(`serve/${hash}`, { steal: true }),
    onChange(listener) {
      const channel = new BroadcastChannel(NAME);
      channel.onmessage = () => listener();
      return () => channel.close();
    },
  };
}
