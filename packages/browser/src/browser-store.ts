/** The client's store in a browser: IndexedDB for the records, and Web Locks between the origin's tabs. */

import type { Store } from "@tearless/base";
import { type IDBPDatabase, openDB } from "idb";

const DATABASE = "tearless";
const VERSION = 1;
const RECORDS = "records";

export function browserStore(): Store {
  let opening: Promise<IDBPDatabase> | undefined;

  async function open(): Promise<IDBPDatabase> {
    const forget = (): void => {
      opening = undefined;
    };
    const database = await openDB(DATABASE, VERSION, {
      upgrade: (upgrading) => void upgrading.createObjectStore(RECORDS),
      // The site is clearing its storage, or a later release is upgrading it.
      blocking() {
        database.close();
        forget();
      },
      terminated: forget,
    });
    if (database.objectStoreNames.contains(RECORDS)) return database;
    database.close();
    indexedDB.deleteDatabase(DATABASE);
    throw new Error("The database had no records store, and is being rebuilt.");
  }

  function database(): Promise<IDBPDatabase> {
    opening ??= open().catch((error: unknown) => {
      opening = undefined;
      throw error;
    });
    return opening;
  }

  return {
    get: async (key) => (await database()).get(RECORDS, key),
    async put(key, value) {
      // An onion service's key must be on the disk before its address is given out.
      const transaction = (await database()).transaction(RECORDS, "readwrite", { durability: "strict" });
      await Promise.all([transaction.store.put(value, key), transaction.done]);
    },
    lock: (name, signal) =>
      new Promise((granted, refused) => {
        navigator.locks.request(`${DATABASE}/${name}`, { signal }, () => new Promise<void>(granted)).catch(refused);
      }),
  };
}
