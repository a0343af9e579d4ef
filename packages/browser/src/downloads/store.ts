/** Every read and write of the database. A download's record, claim and chunks change in one transaction. */

import type { Bytes, TorError } from "@tearless/base";
import type { IDBPDatabase, IDBPTransaction } from "idb";
import { commit, isNamed } from "../indexeddb/transaction.ts";
import { FULL, storageError } from "./database.ts";
import { isActive, type Schema, type StoredDownload } from "./schema.ts";

const STORES = ["downloads", "claims", "chunks"] as const;

type Transaction<Mode extends IDBTransactionMode> = IDBPTransaction<Schema, typeof STORES, Mode>;

export interface Entry extends StoredDownload {
  readonly claim: string | undefined;
}

export interface Change extends Partial<Omit<Entry, "id" | "received">> {
  /** Drops the stored bytes. */
  readonly discard?: boolean;
  readonly append?: Bytes;
}

/** What the stores say together. See `claims` in the schema. */
function toEntry(stored: StoredDownload, claim: string | undefined): Entry {
  if (claim !== undefined || !isActive(stored)) return { ...stored, claim };
  return { ...stored, claim, state: "failed", error: { code: "storage-full", message: FULL } };
}

async function read(transaction: Transaction<"readonly" | "readwrite">, id: string): Promise<Entry | undefined> {
  const stored = await transaction.objectStore("downloads").get(id);
  return stored && toEntry(stored, await transaction.objectStore("claims").get(id));
}

function chunksOf(id: string): IDBKeyRange {
  return IDBKeyRange.bound([id, 0], [id, Number.POSITIVE_INFINITY]);
}

export class DownloadStore {
  readonly #database: IDBPDatabase<Schema>;
  readonly #onCommit: (id: string, entry: Entry | undefined) => void;

  constructor(database: IDBPDatabase<Schema>, onCommit: (id: string, entry: Entry | undefined) => void) {
    this.#database = database;
    this.#onCommit = onCommit;
  }

  get(id: string): Promise<Entry | undefined> {
    return this.#transact("readonly", (transaction) => read(transaction, id));
  }

  list(): Promise<Entry[]> {
    return this.#transact("readonly", async (transaction) => {
      const entries: Entry[] = [];
      for (const stored of await transaction.objectStore("downloads").getAll()) {
        const claim = isActive(stored) ? await transaction.objectStore("claims").get(stored.id) : undefined;
        entries.push(toEntry(stored, claim));
      }
      return entries.sort((first, second) => first.startedAt - second.startedAt);
    });
  }

  /** Nothing if it is gone. A browser keeps a large value in a file of its own, which it can lose. */
  chunk(id: string, offset: number): Promise<Bytes | undefined> {
    return this.#transact("readonly", (transaction) => transaction.objectStore("chunks").get([id, offset])).catch(
      (error: TorError) => {
        if (isNamed(error.cause, "NotReadableError")) return undefined;
        throw error;
      },
    );
  }

  async add(stored: StoredDownload): Promise<void> {
    await this.#transact("readwrite", async (transaction) => {
      await transaction.objectStore("downloads").add(stored);
      await transaction.objectStore("claims").add("", stored.id);
    });
    this.#onCommit(stored.id, { ...stored, claim: "" });
  }

  /** `decide` runs inside the transaction, so what it sees still holds. Returns the result, if it made a change. */
  async update(id: string, decide: (entry: Entry) => Change | undefined): Promise<Entry | undefined> {
    const updated = await this.#transact("readwrite", async (transaction) => {
      const entry = await read(transaction, id);
      const change = entry && decide(entry);
      if (!entry || !change) return undefined;
      const { discard, append, claim = "", ...fields } = { ...entry, ...change };
      const offset = discard ? 0 : entry.received;
      const stored = { ...fields, received: offset + (append?.length ?? 0) };
      if (discard) await transaction.objectStore("chunks").delete(chunksOf(id));
      if (append) await transaction.objectStore("chunks").add(append, [id, offset]);
      await transaction.objectStore("downloads").put(stored);
      if (!isActive(stored)) await transaction.objectStore("claims").delete(id);
      else if (claim !== entry.claim) await transaction.objectStore("claims").put(claim, id);
      return { ...stored, claim: isActive(stored) ? claim : undefined };
    });
    if (updated) this.#onCommit(id, updated);
    return updated;
  }

  /** Stops a download when the quota is too full to record why. */
  async halt(id: string): Promise<void> {
    const halted = await this.#transact("readwrite", async (transaction) => {
      await transaction.objectStore("claims").delete(id);
      return read(transaction, id);
    });
    if (halted) this.#onCommit(id, halted);
  }

  async delete(id: string): Promise<void> {
    const existed = await this.#transact("readwrite", async (transaction) => {
      const count = await transaction.objectStore("downloads").count(id);
      await transaction.objectStore("downloads").delete(id);
      await transaction.objectStore("claims").delete(id);
      await transaction.objectStore("chunks").delete(chunksOf(id));
      return count > 0;
    });
    if (existed) this.#onCommit(id, undefined);
  }

  async #transact<Mode extends "readonly" | "readwrite", T>(
    mode: Mode,
    work: (transaction: Transaction<Mode>) => Promise<T>,
  ): Promise<T> {
    try {
      return await commit(this.#database.transaction(STORES, mode), work);
    } catch (cause) {
      throw storageError(cause);
    }
  }
}
