/** This node's key, which is stored as that of any named onion service (docs/reference/storage.md). */

import type { OnionIdentity } from "@tearless/netdoc/onion";
import { loadIdentity, readIdentity } from "@tearless/onion";
import { openSharedDirectory } from "../storage/shared-directory.ts";

export const KEY_NAME = "tearless tun";

/** It makes one if there is none. */
export async function loadKey(dataDirectory: string, signal?: AbortSignal): Promise<OnionIdentity> {
  const { store, close } = await openSharedDirectory(dataDirectory);
  try {
    const stored = await readIdentity({ store, name: KEY_NAME }, signal);
    if (stored) return stored;
    const made = await loadIdentity({ store, name: KEY_NAME }, signal);
    made.release();
    return made;
  } finally {
    await close();
  }
}
