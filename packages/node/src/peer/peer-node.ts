/** `tearless/peer` in Node. Its types may name only what the page's entry exports, to which the build points them. */

import type { ClientOptions } from "@tearless/client";
import type { JoinOptions, Peers, Relay, RelayOptions } from "@tearless/peer";
import { joinFromNode, startNodePeerRelay } from "./start.ts";

export { type ErrorCode, TorError } from "@tearless/base";
export type { ClientOptions } from "@tearless/client";
export type {
  DownloadOptions,
  IceServer,
  JoinOptions,
  PeerInfo,
  PeerOptions,
  Peers,
  Relay,
  RelayOptions,
  RelayStatistics,
  SharedFile,
} from "@tearless/peer";

export interface NodeOptions extends ClientOptions {
  /** Where the relay's identity, the guards and shared files are kept. Without it nothing is stored. */
  dataDirectory?: string | undefined;
}

export async function startRelay(options: NodeOptions & RelayOptions): Promise<Relay> {
  const { fingerprint, stats, stop } = await startNodePeerRelay(options);
  return { fingerprint, stats, stop };
}

export function joinPeers(options: NodeOptions & JoinOptions): Promise<Peers> {
  return joinFromNode(options);
}
