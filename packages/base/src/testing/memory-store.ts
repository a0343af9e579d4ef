/** A store in memory, which several clients can share as tabs share an origin's. */

import { type Bytes, deferred, type Semaphore } from "@tearless/base";
import type { Store } from "../store.ts";
import { Mutex } from "../waits.ts";

export function memoryStore(): Store & { records: Map<string, Bytes> } {
  const records = new Map<string, Bytes>();
  const locks = new Map<string, Semaphore>();
  return {
    records,
    get: async (key) => records.get(key)?.slice(),
    put: async (key, value) => void records.set(key, value.slice()),
    lock(name, signal) {
      const mutex = locks.get(name) ?? new Mutex();
      locks.set(name, mutex);
      const released = deferred();
      return new Promise((granted, refused) => {
        const hold = (): Promise<void> => {
          granted(released.resolve);
          return released.promise;
        };
        mutex.run(signal, hold).catch(refused);
      });
    },
  };
}
