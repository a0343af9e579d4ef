/** The relays that this page has started, which its own paths leave out. One that has stopped may still be listed. */

import { onAbort } from "@tearless/base";

const fingerprints = new Set<string>();
const watchers = new Set<(fingerprint: string) => void>();

export function noteOwnRelay(fingerprint: string): void {
  fingerprints.add(fingerprint);
  for (const watcher of watchers) watcher(fingerprint);
}

/** Tells of those so far, and of each new one until `signal` aborts. */
export function watchOwnRelays(watcher: (fingerprint: string) => void, signal: AbortSignal): void {
  for (const fingerprint of fingerprints) watcher(fingerprint);
  watchers.add(watcher);
  onAbort(signal, () => watchers.delete(watcher));
}
