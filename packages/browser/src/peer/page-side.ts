/** `startRelay` and `joinPeers` in a page. Each starts a worker of its own, and runs its WebRTC for it. */

import { deferred, onAbort } from "@tearless/base";
import { type ClientOptions, parseOptions, type Report } from "@tearless/client";
import type { JoinOptions, Peers, Relay, RelayOptions, RelayStatistics } from "@tearless/peer";
import { type CheckedPeerOptions, checkJoinOptions, checkPeerOptions, createPeers } from "@tearless/peer/facade";
import type { Remote } from "comlink";
import { workerBackend } from "../worker-backend.ts";
import { moved, type WorkerLink, workerLink } from "../worker-link.ts";
import { fileCalls } from "./file-calls.ts";
import type { PeerWorkerApi } from "./peer-worker.ts";
import { serveWebRtc } from "./webrtc.ts";

/** A tab that holds a Web Lock is one that Chromium does not pick for freezing. */
function stayAwake(lifetime: AbortSignal): void {
  const ended = deferred();
  onAbort(lifetime, () => ended.resolve());
  navigator.locks.request("tearless/awake", { mode: "shared" }, () => ended.promise).catch(() => {});
}

function peerLink(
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

/** The relays that this page has started, which its own paths leave out. One that has stopped may still be listed. */
const fingerprints = new Set<string>();
const watchers = new Set<(fingerprint: string) => void>();

function noteOwnRelay(fingerprint: string): void {
  fingerprints.add(fingerprint);
  for (const watcher of watchers) watcher(fingerprint);
}

/** Tells of those so far, and of each new one until `signal` aborts. */
function watchOwnRelays(watcher: (fingerprint: string) => void, signal: AbortSignal): void {
  for (const fingerprint of fingerprints) watcher(fingerprint);
  watchers.add(watcher);
  onAbort(signal, () => watchers.delete(watcher));
}

export async function relayFromPage(options: ClientOptions & RelayOptions, spawn: () => Worker): Promise<Relay> {
  const { bandwidth, circuits } = options ?? {};
  const settings = { ...parseOptions(options, "startRelay"), ...checkPeerOptions(options), bandwidth, circuits };
  let fingerprint = "";
  const link = peerLink(
    settings,
    spawn,
    async (remote, webRtc) => {
      fingerprint = await remote.startRelay(settings, webRtc);
    },
    () => {},
  );
  await link.ask(async () => noteOwnRelay(fingerprint));

  let stopped: Promise<RelayStatistics> | undefined;
  return {
    fingerprint,
    stats: () => stopped ?? link.ask((remote) => remote.relayStats()),
    async stop() {
      stopped ??= link.ask((remote) => remote.stopRelay()).finally(link.close);
      await stopped;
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
