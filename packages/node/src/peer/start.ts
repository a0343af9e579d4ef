/** Starts a relay or a client among peers, in this thread. */

import { type ClientOptions, parseOptions } from "@tearless/client";
import { parseNetwork, publicNetwork } from "@tearless/netdoc";
import type { JoinOptions, Peers, RelayOptions } from "@tearless/peer";
import { PeerClient } from "@tearless/peer/client";
import { checkJoinOptions, checkPeerOptions, createPeers } from "@tearless/peer/facade";
import { checkRelayLimits, type PeerRelay, startPeerRelay } from "@tearless/peer/relay";
import { ownRelaysOf } from "./own-relays.ts";
import { openPlatform } from "./platform.ts";

/** The entry point must declare this itself, for the sake of its declaration file. */
type NodeOptions = ClientOptions & { readonly dataDirectory?: string | undefined };

export async function startNodePeerRelay(options: NodeOptions & RelayOptions): Promise<PeerRelay> {
  const settings = {
    ...parseOptions(options, "startRelay"),
    ...checkPeerOptions(options),
    ...checkRelayLimits(options),
  };
  const network = settings.network === undefined ? publicNetwork() : parseNetwork(settings.network);
  const platform = await openPlatform(settings, options.dataDirectory);
  try {
    const relay = await startPeerRelay({ ...settings, network }, platform, new AbortController().signal);
    ownRelaysOf(platform).add(relay.fingerprint);
    return { ...relay, stop: () => relay.stop().finally(platform.close) };
  } catch (error) {
    await platform.close();
    throw error;
  }
}

export async function joinFromNode(options: NodeOptions & JoinOptions): Promise<Peers> {
  const settings = { ...parseOptions(options, "joinPeers"), ...checkJoinOptions(options) };
  const platform = await openPlatform(settings, options.dataDirectory);
  try {
    const ownRelays = ownRelaysOf(platform);
    const peers = await createPeers((report) => new PeerClient({ ...settings, ownRelays }, platform, report));
    const { close } = peers;
    return Object.assign(peers, { close: () => close().finally(platform.close) });
  } catch (error) {
    await platform.close();
    throw error;
  }
}
