/** The relays that this process has started, which its own paths leave out. One that has stopped may still be listed. */

import type { NodePlatform } from "./platform.ts";

type Place = Pick<NodePlatform, "testing" | "path">;

const started = new Map<string, Set<string>>();

/** One process may play a whole testing network, so there only those of the same data directory count. */
export function ownRelaysOf({ testing, path }: Place): Set<string> {
  const owner = testing ? path : "process";
  if (owner === undefined) return new Set();
  const fingerprints = started.get(owner) ?? new Set();
  started.set(owner, fingerprints);
  return fingerprints;
}
