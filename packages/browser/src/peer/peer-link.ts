/** Starts a peer worker, with what it needs of the page for as long as it runs. */

import { deferred, onAbort } from "@tearless/base";
import type { Report } from "@tearless/client";
import type { CheckedPeerOptions } from "@tearless/peer/facade";
import type { Remote } from "comlink";
import { moved, type WorkerLink, workerLink } from "../worker-link.ts";
import type { PeerWorkerApi } from "./peer-worker.ts";
import { serveWebRtc } from "./webrtc.ts";

/** A tab that holds a Web Lock is one that Chromium does not pick for freezing. */
function stayAwake(lifetime: AbortSignal): void {
  const ended = deferred();
  onAbort(lifetime, () => ended.resolve());
  navigator.locks.request("tearless/awake", { mode: "shared" }, () => ended.promise).catch(() => {});
}

export function peerLink(
  options: CheckedPeerOptions,
  spawn: () => Worker,
  begin: (remote: Remote<PeerWorkerApi>, webRtc: MessagePort, reports: MessagePort) => Promise<unknown>,
  report: Report,
): WorkerLink<PeerWorkerApi> {
  return workerLink<PeerWorkerApi>(
    { spawn, source: () => import("./peer-worker-source.ts") },
    async (remote, reports, lifetime) => {
      const webRtc = await serveWebRtc(options, lifetime);
      stayAwake(lifetime);
      await begin(remote, moved(webRtc), reports);
    },
    report,
  );
}
