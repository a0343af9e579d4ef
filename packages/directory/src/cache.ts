/** The stored directory. It is a bundle, and is verified again on every load. */

import { type Bytes, inOwnBuffer, SECOND } from "@tearless/base";
import { digest, toHex } from "@tearless/crypto";
import type { Network } from "@tearless/netdoc";
import { bundleOf, decodeBundle, encodeBundle, verifyBundledConsensus } from "./bundle.ts";
import type { Directory } from "./directory.ts";
import type { NetworkStorage } from "./storage.ts";

/** How long to wait for another tab that is downloading the directory. */
const LOCK_TIMEOUT_MS = 30 * SECOND;

export class DirectoryCache {
  readonly #storage: NetworkStorage;
  readonly #network: Network;

  constructor(storage: NetworkStorage, network: Network) {
    this.#storage = storage;
    this.#network = network;
  }

  /** While one tab downloads, the others wait, and then find its result here. */
  exclusively<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    return this.#storage.exclusively("directory", LOCK_TIMEOUT_MS, work, signal);
  }

  /**
   * `undefined` if there is none, it is damaged, or it is no better than `held`. The caller judges the time: one that
   * is untimely is still a base for a diff, a source of microdescriptors, and a bar to any that is older.
   */
  async load(held?: Directory): Promise<Directory | undefined> {
    const reading = held ? undefined : this.#storage.get("directory");
    const { version, validAfter, missing, sha256 } = (await this.#storage.getJson("directory-head")) ?? {};
    if (held) {
      if (version !== 1 || typeof validAfter !== "number" || typeof missing !== "number") return undefined;
      if (!isBetter({ version, validAfter, missing }, headOf(held))) return undefined;
    }
    const bytes = await (reading ?? this.#storage.get("directory"));
    if (!bytes) return undefined;
    try {
      const bundle = decodeBundle(bytes);
      const [directory, checksum] = await Promise.all([
        verifyBundledConsensus(bundle, this.#network),
        checksumOf(bytes),
      ]);
      if (checksum !== sha256 || !directory.addStored(bundle.microdescriptors)) {
        await directory.add(bundle.microdescriptors, { compact: true });
      }
      return !held || isBetter(headOf(directory), headOf(held)) ? directory : undefined;
    } catch {
      return undefined;
    }
  }

  /** `received` is the directory as a whole and ordered bundle. It saves making a second one. */
  async save(directory: Directory, received?: Bytes): Promise<void> {
    // A tab that stopped waiting for the lock may have stored a better one meanwhile.
    if (await this.load(directory)) return;
    const bytes = received ? inOwnBuffer(received) : encodeBundle(bundleOf(directory));
    if (await this.#storage.put("directory", bytes)) {
      await this.#storage.putJson("directory-head", { ...headOf(directory), sha256: await checksumOf(bytes) });
    }
  }
}

async function checksumOf(bytes: Bytes): Promise<string> {
  return toHex(await digest("SHA-256", bytes));
}

/** Enough of a directory to compare it with another. The stored one is only a hint: nothing signs it. */
export type DirectoryHead = { version: 1; validAfter: number; missing: number };

export function headOf(directory: Directory): DirectoryHead {
  return { version: 1, validAfter: directory.consensus.validAfter, missing: directory.missingDigests().length };
}

export function isBetter(head: DirectoryHead, than: DirectoryHead): boolean {
  return head.validAfter > than.validAfter || (head.validAfter === than.validAfter && head.missing < than.missing);
}
