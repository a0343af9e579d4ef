/** All that `--peers` adds to a bridge: the state, the router for peers, the list and signalling. */

import { join } from "node:path";
import type { ByteStream, Bytes } from "@tearless/base";
import type { Network } from "@tearless/netdoc";
import { openFileStore } from "@tearless/node";
import type { Logger } from "pino";
import { describeError } from "../reporting/log.ts";
import type { Metrics } from "../reporting/metrics.ts";
import type { Limits } from "../settings/options.ts";
import { openRedisState } from "./redis-state.ts";
import { openPeerRouter, type PeerRouter } from "./router.ts";
import { SignallingServer } from "./signalling-server.ts";
import { memoryState, type PeerState, storedSecrets } from "./state.ts";

export interface PeerService {
  readonly listKey: string;
  readonly isUp: boolean;
  readonly router: PeerRouter;
  list(): Promise<Bytes>;
  acceptSignalling(stream: ByteStream, address: string): void;
  /** The router is not told the visitor's address. */
  acceptLink(stream: ByteStream): void;
  sweep(): void;
  close(): Promise<void>;
}

export interface ServiceParts {
  readonly redis?: string | undefined;
  readonly dataDirectory?: string | undefined;
  readonly network: Network;
  readonly limits: Limits;
  readonly metrics: Metrics;
  readonly log: Logger;
}

async function openState({ redis, log }: ServiceParts): Promise<PeerState> {
  if (redis === undefined) return memoryState();
  const onDown = (error: unknown): void => log.warn(describeError(error), "The peer network is down");
  const state = await openRedisState({ url: redis, clock: Date.now, onDown });
  state.onUp(() => log.info("The peer network is up again"));
  return state;
}

export async function openPeerService(parts: ServiceParts): Promise<PeerService> {
  const { network, dataDirectory, limits, metrics, log } = parts;
  const opened: { close(): Promise<void> }[] = [];
  async function own<Part extends (typeof opened)[number]>(opening: Promise<Part>): Promise<Part> {
    const part = await opening;
    opened.unshift(part);
    return part;
  }
  async function close(): Promise<void> {
    for (const part of opened.splice(0)) await part.close();
  }

  try {
    // A folder of its own, because the bridge's other router locks the data directory.
    const store = dataDirectory === undefined ? undefined : await own(openFileStore(join(dataDirectory, "peers")));
    const state = await own(openState(parts));
    if (store) state.secret = storedSecrets(store, state.secret);
    const signalling: SignallingServer = await own(
      SignallingServer.open({
        state,
        limits,
        clock: Date.now,
        router: () => router.peer,
        onRefusal: (reason) => metrics.refused(`signal-${reason}`),
        onError: (error) => log.error(describeError(error), "Cannot serve a peer"),
      }),
    );
    const router = await own(
      openPeerRouter({
        network,
        state,
        clock: Date.now,
        queuedBytes: limits.bufferedBytes,
        listed: (fingerprint) => signalling.registry.peer(fingerprint),
        warn: (message) => log.warn(describeError(message), "The router for peers warns"),
      }),
    );
    metrics.watchPeers({
      listed: () => signalling.registry.size,
      calls: () => signalling.calls,
      isUp: () => state.isUp,
    });
    return {
      listKey: signalling.listKey,
      get isUp() {
        return state.isUp;
      },
      router,
      list: () => signalling.list(),
      acceptSignalling: (stream, address) => signalling.accept(stream, address),
      acceptLink: (stream) => router.accept(stream),
      sweep: () => signalling.sweep(),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
