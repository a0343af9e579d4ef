/** Keeps the peer network's secrets in the data directory too, so that its keys outlast every process. */

import { type Bytes, TorError } from "@tearless/base";
import { equal } from "@tearless/crypto";
import { type RelayStore, readKeyRecord, writeKeyRecord } from "@tearless/relay";
import type { PeerState } from "./state.ts";

export function storedSecrets(store: RelayStore, inner: PeerState["secret"]): PeerState["secret"] {
  return async (name, make, length) => {
    const record = await store.get(name);
    const outcome = "Restore it from a backup. To start with a new key, delete it.";
    const stored: Bytes | undefined =
      record && (await readKeyRecord({ name, record, outcome }, async (fields) => fields.bytes("secret")));
    const secret = await inner(name, async () => stored ?? make(), length);
    if (!stored) await store.put(name, await writeKeyRecord({ secret }));
    else if (!equal(stored, secret)) {
      const mend = "To join the bridges of that Redis, delete the record. Otherwise give an empty Redis database";
      throw new TorError(
        "keys-damaged",
        `Redis has another key than the record "peers/${name}" in --data-dir. ${mend}.`,
      );
    }
    return secret;
  };
}
