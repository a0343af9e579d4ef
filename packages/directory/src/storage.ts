/** One network's share of a store. It never fails: where the store does, the client goes on from memory. */

import { abortable, type Bytes, type Deadline, Mutex, SECOND, type Store, withDeadline } from "@tearless/base";
import { digest, toHex, utf8 } from "@tearless/crypto";
import type { Network } from "@tearless/netdoc";

const OPERATION_TIME = 10 * SECOND;

/** docs/reference/storage.md describes each, with its format. */
export type RecordName = "directory" | "directory-head" | "guards" | "build-times" | "vanguards";

export class NetworkStorage {
  readonly #owner: Network | Promise<string>;
  readonly #mutexes = new Map<RecordName, Mutex>();
  #store: Store | undefined;
  #prefix: Promise<string> | undefined;

  /** The keys begin with what `owner` resolves to, or with the prefix of that Tor network. */
  constructor(store: Store | undefined, owner: Network | Promise<string>) {
    this.#store = store;
    this.#owner = owner;
  }

  async get(name: RecordName): Promise<Bytes | undefined> {
    // What cannot be read is taken for damaged and replaced, so a passing failure must not decide that.
    const value = await this.#operate(name, (store, key) => store.get(key).catch(() => store.get(key)));
    return value instanceof Uint8Array ? value : undefined;
  }

  /** Whether it was stored. */
  async put(name: RecordName, value: Bytes): Promise<boolean> {
    return !!(await this.#operate(name, (store, key) => store.put(key, value).then(() => true)));
  }

  /** `undefined` if it is absent or not JSON. The caller checks its version and shape. */
  async getJson(name: RecordName): Promise<Record<string, unknown> | undefined> {
    try {
      return JSON.parse(new TextDecoder().decode(await this.get(name))) ?? undefined;
    } catch {
      return undefined;
    }
  }

  putJson(name: RecordName, value: object): Promise<boolean> {
    return this.put(name, utf8(JSON.stringify(value)));
  }

  /**
   * Runs `work` while nobody else does for this record. After `timeoutMs` it stops waiting for other clients.
   * `signal` gives up the wait, and the work with it.
   */
  exclusively<T>(name: RecordName, timeoutMs: number, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const mutex = this.#mutexes.get(name) ?? new Mutex();
    this.#mutexes.set(name, mutex);
    return mutex.run(signal, async () => {
      const deadline = { milliseconds: timeoutMs, error: () => new Error("The lock stayed taken."), signal };
      const release = await this.#attempt(name, deadline, async (store, key, own) => {
        const unlock = await store.lock(key, own);
        if (own.aborted) unlock();
        return unlock;
      });
      try {
        signal?.throwIfAborted();
        return await work();
      } finally {
        release?.();
      }
    });
  }

  /** A store that hangs is not asked again: each call would wait as long, and what it hid would be overwritten. */
  #operate<T>(name: RecordName, operation: (store: Store, key: string) => Promise<T>): Promise<T | undefined> {
    const error = (): Error => {
      this.#store = undefined;
      return new Error("The store did not answer.");
    };
    return this.#attempt(name, { milliseconds: OPERATION_TIME, error }, operation);
  }

  async #attempt<T>(
    name: RecordName,
    deadline: Deadline,
    operation: (store: Store, key: string, signal: AbortSignal) => Promise<T>,
  ): Promise<T | undefined> {
    const store = this.#store;
    if (!store) return undefined;
    this.#prefix ??= this.#owner instanceof Promise ? this.#owner : prefixOf(this.#owner);
    const key = `${await this.#prefix}/${name}`;
    return withDeadline(deadline, (signal) => abortable(operation(store, key, signal), signal)).catch(() => undefined);
  }
}

/** The public network keeps its records, above all its guards, when a release changes its authorities. */
async function prefixOf({ authorities, isPublic }: Network): Promise<string> {
  if (isPublic) return "public";
  const identities = authorities.map(({ v3Identity }) => v3Identity).sort();
  return toHex(await digest("SHA-256", utf8(identities.join(" ")))).slice(0, 16);
}
