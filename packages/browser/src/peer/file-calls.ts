/** The calls for files, as a page passes them to its peer worker. */

import { onAbort } from "@tearless/base";
import { toResponse } from "@tearless/http";
import type { FileCalls } from "@tearless/peer/facade";
import { portPair } from "../port-stream.ts";
import { moved, type WorkerLink } from "../worker-link.ts";
import type { PeerWorkerApi } from "./peer-worker.ts";

export function fileCalls({ ask, call }: WorkerLink<PeerWorkerApi>): FileCalls {
  return {
    unshare: (hash) => ask((remote) => remote.unshare(hash)),
    shared: () => ask((remote) => remote.shared()),

    // An abort may come too late for the worker. So it alone says how the call ends, or a refused file could be shared.
    async share(file, options) {
      const { signal } = options ?? {};
      signal?.throwIfAborted();
      const [stream, port] = portPair();
      const stopListening = onAbort(signal, stream.close);
      try {
        return await ask((remote) => remote.share(file, moved(port)));
      } catch (error) {
        signal?.throwIfAborted();
        throw error;
      } finally {
        stopListening();
        stream.close();
      }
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
