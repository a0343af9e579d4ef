/** The Tor directory, for clients that use this relay as their bridge. It is held only while such clients ask. */

import { abortable, deferred, HOUR, onAbort, SECOND, TorError, withDeadline } from "@tearless/base";
import { followDirectory } from "@tearless/circuits";
import { type Directory, DocumentStore } from "@tearless/directory";
import { joinMicrodescriptor, type Network } from "@tearless/netdoc";
import { cacheRoutes, type DirectoryRoute, type OwnDescriptor } from "@tearless/relay";
import type { PeerPlatform } from "../platform.ts";
import { tunnel } from "./neighbours.ts";

/** A client that stays online asks again within the three hours of a consensus. */
const KEPT_FOR = 3 * HOUR;
/** Less than a directory request may take. */
const DIRECTORY_TIMEOUT_MS = 25 * SECOND;
const NEEDS_DIRECTORY = /^\/tor\/(?:status-vote\/current\/consensus-microdesc|keys\/|micro\/)/;

export interface TorDirectoryOptions {
  readonly network: Network;
  readonly platform: PeerPlatform;
  own(): OwnDescriptor | undefined;
  readonly signal: AbortSignal;
}

/** Follows the network into `documents` until the signal aborts. Resolves when they are first filled. */
function follow(
  documents: DocumentStore,
  { network, platform }: TorDirectoryOptions,
  signal: AbortSignal,
): Promise<void> {
  const filled = deferred();
  onAbort(signal, filled.reject);
  async function take(directory: Directory): Promise<void> {
    const microdescriptors = directory.microdescriptors().map(joinMicrodescriptor);
    if (!(await documents.addConsensus(directory.consensus, microdescriptors))) {
      await documents.addDescriptors("microdesc", microdescriptors);
    }
    filled.resolve();
  }
  followDirectory({
    network,
    clock: platform.clock,
    store: platform.store,
    transports: platform.bridges.map((bridge) => ({
      dial: (endpoint, own) => tunnel(bridge, endpoint, own),
      fetchBundle: async (own, onProgress) => bridge.fetchBundle?.(own, onProgress),
    })),
    signal,
    onChange: (directory) => void take(directory).catch(filled.reject),
    // It tries again, and meanwhile a client is told that there is no such document.
    onError: filled.reject,
  });
  return filled.promise;
}

/** The URLs of a directory cache. */
export function torDirectoryRoutes(options: TorDirectoryOptions): DirectoryRoute[] {
  const { platform, own, signal } = options;
  const cache = { documents: new DocumentStore(), own, clock: platform.clock };
  let following: { readonly stop: AbortController; readonly filled: Promise<void> } | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;

  function forget(): void {
    clearTimeout(timer);
    following?.stop.abort(new TorError("client-closed", "The relay no longer needs the Tor directory."));
    following = undefined;
    cache.documents = new DocumentStore();
  }
  onAbort(signal, forget);

  async function load(): Promise<void> {
    if (signal.aborted) return;
    clearTimeout(timer);
    timer = setTimeout(forget, KEPT_FOR);
    if (!following) {
      const stop = new AbortController();
      following = { stop, filled: follow(cache.documents, options, stop.signal) };
    }
    const { filled } = following;
    const error = (): TorError => new TorError("timeout", "The Tor directory has not come yet.");
    await withDeadline({ milliseconds: DIRECTORY_TIMEOUT_MS, error }, (limit) => abortable(filled, limit)).catch(
      () => {},
    );
  }

  return cacheRoutes(cache).map((route) => ({
    ...route,
    async answer(request, ...groups) {
      if (NEEDS_DIRECTORY.test(request.path)) await load();
      return route.answer(request, ...groups);
    },
  }));
}
