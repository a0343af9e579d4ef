/** Keeps what a `PeerClient` stores apart from what `createClient` does on the same origin (docs/reference/storage.md). */

import type { Store } from "@tearless/base";
import { digest, toHex, utf8 } from "@tearless/crypto";
import { NetworkStorage } from "@tearless/directory";

function renamed(store: Store | undefined, rename: (key: string) => string): Store | undefined {
  return (
    store && {
      get: (key) => store.get(rename(key)),
      put: (key, value) => store.put(rename(key), value),
      lock: (name, signal) => store.lock(rename(name), signal),
    }
  );
}

/**
 * For the Tor client behind the peer. It shares the directory alone: a peer sees the Tor guards that it extends to, can
 * claim that they are down, and adds to every build time.
 */
export function storeBehindPeer(store: Store | undefined): Store | undefined {
  return renamed(store, (key) => (/\/directory(-head)?$/.test(key) ? key : `behind-peer/${key}`));
}

/** A name must not give the same key here as on Tor, which would tie the two services together. */
export function serviceKeyStore(store: Store | undefined): Store | undefined {
  return renamed(store, (key) => `peers/${key}`);
}

/** `name` stands for one peer network. */
export function guardStorage(store: Store | undefined, name: string): NetworkStorage {
  return new NetworkStorage(
    store,
    digest("SHA-256", utf8(name)).then((hash) => `peers/${toHex(hash).slice(0, 16)}`),
  );
}
