/** The peer worker's entry point. One such worker runs either a relay or a client. */

import type { Bytes } from "@tearless/base";
import { WebSocketBridge } from "@tearless/circuits";
import type { WorkerSettings } from "@tearless/client";
import type { HeaderList } from "@tearless/http";
import { type Network, parseNetwork, publicNetwork } from "@tearless/netdoc";
import type { DownloadOptions, PeerPlatform, Relay, RelayOptions, RelayStatistics } from "@tearless/peer";
import { openChannel } from "@tearless/peer/channel";
import { PeerClient } from "@tearless/peer/client";
import type { CheckedPeerOptions, PeerBackend } from "@tearless/peer/facade";
import { startPeerRelay } from "@tearless/peer/relay";
import { expose } from "comlink";
import { browserStore } from "../browser-store.ts";
import { portStream, pump } from "../port-stream.ts";
import { sendReports } from "../report-port.ts";
import { openWebSocket } from "../websocket-stream.ts";
import { keepErrorsWhole } from "../wire-error.ts";
import { backendCalls, untilAnswered } from "../worker-calls.ts";
import { connectionInPage } from "./connection-port.ts";
import { browserFileStore } from "./file-store.ts";

type Settings = WorkerSettings & CheckedPeerOptions;

let relay: Relay;
let client: PeerBackend;
const ownRelays = new Set<string>();

function networkOf({ network }: Settings): Network {
  return network === undefined ? publicNetwork() : parseNetwork(network);
}

function platformFor(settings: Settings, webRtc: MessagePort): PeerPlatform {
  const rules = { relayOnly: settings.iceTransportPolicy === "relay", testing: networkOf(settings).testing };
  return {
    clock: () => Date.now(),
    bridges: settings.bridges.map((line) => new WebSocketBridge(line, openWebSocket)),
    store: browserStore(),
    connect: (call, role, signal) =>
      openChannel({ ...rules, call, role, create: (events) => connectionInPage(webRtc, role, events) }, signal),
  };
}

const api = {
  ...backendCalls(() => client),

  /** Returns its fingerprint. To give up, the page ends the worker. */
  async startRelay(settings: Settings & RelayOptions, webRtc: MessagePort): Promise<string> {
    const platform = platformFor(settings, webRtc);
    relay = await startPeerRelay({ ...settings, network: networkOf(settings) }, platform, new AbortController().signal);
    return relay.fingerprint;
  },

  relayStats: (): Promise<RelayStatistics> => relay.stats(),

  /** Returns its last statistics. */
  async stopRelay(): Promise<RelayStatistics> {
    await relay.stop();
    return relay.stats();
  },

  async join(settings: Settings & { hops: number }, webRtc: MessagePort, reports: MessagePort): Promise<void> {
    const platform = { ...platformFor(settings, webRtc), files: browserFileStore() };
    client = new PeerClient({ ...settings, ownRelays }, platform, sendReports(reports));
  },

  avoid: (fingerprint: string): void => void ownRelays.add(fingerprint),
  joined: () => client.joined(),
  list: () => client.list(),
  share: (file: Blob, port: MessagePort) => client.files.share(file, { signal: portStream(port).signal }),
  unshare: (hash: string) => client.files.unshare(hash),
  shared: () => client.files.shared(),

  async download(
    hash: string,
    options: DownloadOptions,
    progress: MessagePort,
    port: MessagePort,
  ): Promise<HeaderList> {
    const call = portStream(port);
    const onProgress = (received: number, size: number): void => progress.postMessage([received, size]);
    const response = await untilAnswered(call, (signal) =>
      client.files.download(hash, { ...options, signal, onProgress }),
    );
    const reader = (response.body as ReadableStream<Bytes>).getReader();
    const source = {
      read: async () => (await reader.read()).value,
      close: (reason: unknown) => void reader.cancel(reason).catch(() => {}),
    };
    void pump(source, call).then(() => progress.close());
    return [...response.headers];
  },
};

export type PeerWorkerApi = typeof api;

keepErrorsWhole();
expose(api);
