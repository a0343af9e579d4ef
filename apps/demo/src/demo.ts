/**
 * The demo page. Its server gives it the client's options, and any sample links, in config.json. It makes one client,
 * and hands that to each panel in panels/, which uses only the public API, as any site would. Panels that need peers
 * share a `PeerSession`, which joins them when first asked. The page is built through shared/dom.ts, where strings
 * become text.
 */

import { type ClientOptions, createClient, TorError } from "tearless";
import type { PeerOptions } from "tearless/peer";
import { mountCircuit } from "./panels/circuit.ts";
import { mountConnection, showDisconnected } from "./panels/connection.ts";
import { mountDownloads } from "./panels/downloads.ts";
import { mountFetch, type SampleLink } from "./panels/fetch.ts";
import { mountGet, type SampleFile } from "./panels/get.ts";
import { mountHost } from "./panels/host.ts";
import { mountNetwork } from "./panels/network.ts";
import { mountPeers } from "./panels/peers.ts";
import { mountRelay } from "./panels/relay.ts";
import { mountShare } from "./panels/share.ts";
import { readConfig, watchForRestart } from "./restart.ts";
import { byId } from "./shared/dom.ts";
import { PeerSession } from "./shared/peer-session.ts";
import { problem, problemOf } from "./shared/problem.ts";

interface Config extends ClientOptions, PeerOptions {
  samples?: SampleLink[];
  sampleFiles?: SampleFile[];
  /** Where the server tells of every node and link. Only the embedded network can. */
  topology?: string;
  /** Whether to keep asking the server if this file has changed. */
  watch?: boolean;
}

function giveUp(notice: HTMLElement): void {
  showDisconnected(notice);
  for (const id of ["fetch", "circuit", "downloads", "network", "peers", "host"]) byId(id).hidden = true;
}

// Until a panel is there, or if it never is, Enter must not load the page anew.
for (const form of document.forms) form.addEventListener("submit", (event) => event.preventDefault());

try {
  const config = await readConfig();
  const { samples = [], sampleFiles = [], topology, watch = false, ...options }: Config = JSON.parse(config);
  byId("test-network").hidden = options.network === undefined;
  byId("relay-company").hidden = sampleFiles.length === 0;
  const tor = createClient(options);
  const unmountConnection = mountConnection(tor);
  const session = new PeerSession(options);
  const downloads = mountDownloads(tor, mountShare(session));
  const visit = mountFetch({ tor, session, samples, circuit: mountCircuit(tor, session), downloads });
  mountHost(tor, visit);
  mountPeers(session);
  mountRelay(session);
  mountGet(session, sampleFiles);
  if (topology) mountNetwork(topology, tor, session);
  if (watch) {
    watchForRestart(config, (notice) => {
      unmountConnection();
      giveUp(notice);
      void tor.close();
      void session.close();
    });
  }
} catch (error) {
  const advice = 'Serve a config.json beside it, such as { "bridge": "wss://bridge.example" }.';
  const isSetUp = error instanceof TorError && error.code !== "bad-argument";
  giveUp(isSetUp ? problemOf(error) : problem("This page is not set up", advice, String(error)));
}
