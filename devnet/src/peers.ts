/** Starts the network's peers. */

import { hasCode } from "@tearless/base";
import { loadLibrary, startNodePeerRelay } from "@tearless/node/peer";
import type { PeerRelay } from "@tearless/peer/relay";

/** Enough for two hops on each side and a point between them, with some choice left. */
const PEERS = 4;
/** Each of them carries much of the network's traffic, and none of it leaves the machine. */
const LIMITS = { bandwidth: 2 ** 30, circuits: 4096 };

export interface NetworkPeer extends PeerRelay {
  readonly nickname: string;
  close(): Promise<void>;
}

/** None, with a warning, where WebRTC is missing. */
export async function startPeers(
  options: { bridge: string; network: string },
  warn: (message: string) => void,
): Promise<Promise<NetworkPeer>[]> {
  try {
    await loadLibrary();
  } catch (error) {
    if (!hasCode(error, "webrtc-unavailable")) throw error;
    warn(`The network has no peers of its own, so only tabs can relay. ${error.message}`);
    return [];
  }
  return Array.from({ length: PEERS }, async (_, index) => {
    const relay = await startNodePeerRelay({ ...options, ...LIMITS });
    return { ...relay, nickname: `peer${index + 1}`, close: relay.stop };
  });
}
