/** Opens the database, and brings it up to the current version. */

import { abortable, SECOND, TorError, withDeadline } from "@tearless/base";
import { type IDBPDatabase, openDB } from "idb";
import { isNamed, storageFailure } from "../indexeddb/transaction.ts";
import { type Schema, UPGRADES, type Upgrade } from "./schema.ts";

const OPEN_TIMEOUT = 30 * SECOND;
export const FULL = "The browser's storage for this site is full. What is stored is kept: make room, then resume.";

function unavailable(message: string, cause?: unknown): TorError {
  return new TorError("storage-unavailable", message, { cause });
}

export function storageError(cause: unknown): TorError {
  return storageFailure(cause, FULL);
}

/** `onLost` is called if the connection has to end later. All steps share one transaction: all happen, or none. */
export async function openDatabase(
  name: string,
  onLost: (error: TorError) => void,
  upgrades: readonly Upgrade[] = UPGRADES,
): Promise<IDBPDatabase<Schema>> {
  let failedStep: TorError | undefined;

  async function open(): Promise<IDBPDatabase> {
    const database = await openDB(name, upgrades.length, {
      async upgrade(upgrading, oldVersion, _, transaction) {
        // The request to open reports an abort too.
        transaction.done.catch(() => {});
        try {
          for (const step of upgrades.slice(oldVersion)) await step(upgrading, transaction);
        } catch (cause) {
          const message = "The stored downloads could not be upgraded, and are unchanged. Make room and reload.";
          failedStep = new TorError("storage-failed", message, { cause });
          if (!transaction.error) transaction.abort();
        }
      },
      blocking() {
        database.close();
        onLost(unavailable("Another tab is upgrading or deleting the stored downloads. Reload this page."));
      },
      terminated: () => onLost(unavailable("The browser has cleared or closed this site's storage. Reload this page.")),
    });
    return database;
  }

  const opening = open();
  try {
    const error = (): Error =>
      unavailable("The stored downloads did not open. Close this site's other tabs and reload.");
    const database = await withDeadline({ milliseconds: OPEN_TIMEOUT, error }, (signal) => abortable(opening, signal));
    return database as unknown as IDBPDatabase<Schema>;
  } catch (cause) {
    opening.then((late) => late.close()).catch(() => {});
    if (failedStep) throw failedStep;
    if (cause instanceof TorError || isNamed(cause, "QuotaExceededError")) throw storageError(cause);
    if (isNamed(cause, "VersionError")) {
      throw unavailable("A newer version of Tearless stored these downloads. Reload this page to get it.", cause);
    }
    throw unavailable("Downloads need IndexedDB, which is missing or blocked here. Let this site store data.", cause);
  }
}
