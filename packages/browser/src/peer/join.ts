/** `joinPeers` in a page: it passes each call to a worker of its own. */

import { onAbort } from "@tearless/base";
import { type ClientOptions, parseOptions } from "@tearless/client/bridge";
import { toResponse } from "@tearless/http";
import type { JoinOptions, Peers } from "@tearless/peer";
import { checkJoinOptions, createPeers, type FileCalls } from "@tearless/peer/facade";
import { workerBackend } from "../worker-backend.ts";
import { moved, type WorkerLink } from "../worker-link.ts";
import { watchOwnRelays } from "./own-relays.ts";
import { peerLink } from "./peer-link.ts";
import type { PeerWorkerApi } from "./peer-worker.ts";

function fileCalls({ ask, call }: WorkerLink<PeerWorkerApi>): FileCalls {
  return {
    unshare: (hash) => ask((remote) => remote.unshare(hash)),
    shared: () => ask((remote) => remote.shared()),

    async share(file, options) {
      const { answer, stream } = await call(options?.signal, (remote, port) => remote.share(file, port));
      stream.close();
      return answer;
    },

    async download(hash, options) {
      const { signal, maxBytes, early, onProgress } = options ?? {};
      const { port1: progress, port2 } = new MessageChannel();
      progress.onmessage = ({ data }: MessageEvent<[number, number]>) => onProgress?.(...data);
      const { answer, stream } = await call(signal, (remote, port) =>
        remote.download(hash, { maxBytes, early }, moved(port2), port),
      ).catch((error: unknown) => {
        progress.close();
        throw error;
      });
      // After a whole body the worker closes the port itself, behind its last report.
      onAbort(stream.signal, () => signal?.aborted && progress.close());
      const head = { url: "", redirected: false, status: 200, statusText: "", headers: answer };
      return toResponse({ ...head, body: stream }, signal, () => {});
    },
  };
}

export async function joinFromPage(options: ClientOptions & JoinOptions, spawn: () => Worker): Promise<Peers> {
  const settings = { ...parseOptions(options, "joinPeers"), ...checkJoinOptions(options) };
  return createPeers((report) => {
    const link = peerLink(settings, spawn, (remote, webRtc, reports) => remote.join(settings, webRtc, reports), report);
    watchOwnRelays((fingerprint) => link.ask((remote) => remote.avoid(fingerprint)).catch(() => {}), link.closing);
    return {
      ...workerBackend(link),
      joined: () => link.ask((remote) => remote.joined()),
      list: () => link.ask((remote) => remote.list()),
      files: fileCalls(link),
    };
  });
}
