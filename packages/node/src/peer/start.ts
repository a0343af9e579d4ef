/** Starts a relay or a client among peers, in this thread. */

import { type ClientOptions, parseOptions } from "@tearless/client";
import { parseNetwork, publicNetwork } from "@tearless/netdoc";
import type { JoinOptions, Peers, RelayOptions } from "@tearless/peer";
import { PeerClient } from "@tearless/peer/client";
import { checkJoinOptions, checkPeerOptions, createPeers } from "@tearless/peer/facade";
import { checkRelayLimits, type PeerRelay, startPeerRelay } from "@tearless/peer/relay";
import { type NodePlatform, openPlatform } from "./platform.ts";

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

type Place = Pick<NodePlatform, "testing" | "path">;

/** The relays that this process has started, which its own paths leave out. One that has stopped may still be listed. */
const started = new Map<string, Set<string>>();

/** One process may play a whole testing network, so there only those of the same data directory count. */
function ownRelaysOf({ testing, path }: Place): Set<string> {
  const owner = testing ? path : "process";
  if (owner === undefined) return new Set();
  const fingerprints = started.get(owner) ?? new Set();
  started.set(owner, fingerprints);
  return fingerprints;
}
