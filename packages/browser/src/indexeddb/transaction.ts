/** Sees an IndexedDB transaction through, and words its failure. */

import { abortable, messageOf, TorError } from "@tearless/base";

interface Transaction extends Pick<IDBTransaction, "error" | "abort"> {
  readonly done: Promise<void>;
}

export function isNamed(error: unknown, name: string): boolean {
  return error instanceof Error && error.name === name;
}

/** `whenFull` is the message for a quota that is used up. */
export function storageFailure(cause: unknown, whenFull: string): TorError {
  if (cause instanceof TorError) return cause;
  if (isNamed(cause, "QuotaExceededError")) return new TorError("storage-full", whenFull, { cause });
  const message = `The browser's storage failed. Check the free disk space and reload. It said: ${messageOf(cause)}`;
  return new TorError("storage-failed", message, { cause });
}

/** Resolves once `work` is committed. On any failure, nothing of it is. */
export async function commit<Open extends Transaction, T>(
  transaction: Open,
  work: (transaction: Open) => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  try {
    const both = Promise.all([work(transaction), transaction.done]);
    return (await (signal ? abortable(both, signal) : both))[0];
  } catch (thrown) {
    // A request of an aborted transaction says only that; the transaction knows why.
    const cause = transaction.error ?? thrown;
    try {
      transaction.abort();
    } catch {
      // It has ended already.
    }
    throw cause;
  }
}
