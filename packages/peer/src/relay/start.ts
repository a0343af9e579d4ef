/** Makes this device a relay among peers. */

import { onAbort, TorError } from "@tearless/base";
import type { Network } from "@tearless/netdoc";
import type { Relay, RelayOptions } from "../api.ts";
import type { PeerPlatform } from "../platform.ts";
import { openMembership } from "../signalling/index.ts";
import { holdKeys } from "./identity.ts";
import { checkRelayLimits } from "./limits.ts";
import { runRelay } from "./run.ts";

export interface PeerRelaySettings extends Pick<RelayOptions, "listKey" | "bandwidth" | "circuits"> {
  readonly network: Network;
}

export interface PeerRelay extends Relay {
  /** The fingerprints of the relays that it has links with. The public API leaves it out. */
  neighbours(): string[];
}

/** Resolves once it is listed. `signal` gives up the start, and later stops the relay. */
export async function startPeerRelay(
  settings: PeerRelaySettings,
  platform: PeerPlatform,
  signal: AbortSignal,
): Promise<PeerRelay> {
  const { network, listKey } = settings;
  const { bridges, clock, store } = platform;
  const limits = checkRelayLimits(settings);
  signal.throwIfAborted();
  const { keyring, release } = await holdKeys(store, clock, signal);
  const running = new AbortController();
  let stopping: Promise<void> | undefined;
  let stopListening: (() => void) | undefined;
  function stop(reason: unknown = new TorError("client-closed", "The relay has stopped.")): Promise<void> {
    stopListening?.();
    running.abort(reason);
    stopping ??= release();
    return stopping;
  }
  stopListening = onAbort(signal, (reason) => void stop(reason));

  try {
    const membership = openMembership({ bridges, clock, listKey, signal: running.signal });
    const parts = { network, limits, platform, membership, keys: () => keyring.current, log() {} };
    const counts = await runRelay(parts, running.signal);
    return {
      fingerprint: keyring.current.fingerprint,
      async stats() {
        const { isListed, links, circuits, bytesRelayed, bytesRead, bytesWritten } = counts();
        return { isListed, links, circuits, bytesRelayed, bytesRead, bytesWritten };
      },
      neighbours: () => counts().neighbours,
      stop: () => stop(),
    };
  } catch (error) {
    await stop();
    throw error;
  }
}
