/** A store in memory, whose JSON records a test can read and change. */

import { utf8 } from "@tearless/crypto";
import { NetworkStorage } from "@tearless/directory";
import { memoryStore } from "../../../base/src/testing/memory-store.ts";
import { network } from "../../../directory/src/testing/directories.ts";

export function jsonStore() {
  const store = memoryStore();
  const text = (name: string): string => new TextDecoder().decode(store.records.get(`public/${name}`));
  return Object.assign(store, {
    /** Under the public network's prefix, which takes no hashing and so no real time. */
    storage: () => new NetworkStorage(store, { ...network, isPublic: true }),
    text,
    read: (name: string) => JSON.parse(text(name)),
    write(name: string, value: unknown): void {
      store.records.set(`public/${name}`, utf8(typeof value === "string" ? value : JSON.stringify(value)));
    },
  });
}
