/** The bridge's own onion router: a bridge relay, whose links come by WebSocket and whose directory is the bridge's. */

import { type ByteStream, type Endpoint, isPrivateIp, parseIp, TorError } from "@tearless/base";
import { type Directory, DocumentStore } from "@tearless/directory";
import { joinMicrodescriptor, type Network } from "@tearless/netdoc";
import { openFileStore } from "@tearless/node";
import { type LinkTransport, overByteStream } from "@tearless/protocol";
import { openRelay, type RelayStats } from "@tearless/relay";
import type { Logger } from "pino";
import { describeError } from "./reporting/log.ts";
import type { Settings } from "./settings/options.ts";
import { routerSettings } from "./settings/router-settings.ts";

/** Above what one client builds: 128 in its pool, 256 of the caller's own, and those on their way. */
const CIRCUITS_PER_LINK = 512;

export interface TorBridgeRouter {
  readonly fingerprint: string;
  accept(stream: ByteStream): void;
  /** Gives it the directory to serve, and to check extensions by. */
  update(directory: Directory): Promise<void>;
  stats(): RelayStats;
  close(): Promise<void>;
}

export interface RouterParts {
  readonly network: Network;
  readonly dataDirectory: string;
  /** What its descriptor states. */
  readonly ipv4: Endpoint;
  readonly queuedBytes: number;
  readonly log: Logger;
  dial(endpoint: Endpoint, signal: AbortSignal): Promise<LinkTransport>;
}

/** Clients keep the rest of a path out of this address's /16, so a guess would silently cost them that. */
export function routerAddressOf({ router, listen }: Settings, network: Network): string {
  if (router?.address) return router.address;
  const address = parseIp(listen.host);
  if (address?.length === 4 && !isPrivateIp(address)) return listen.host;
  if (network.testing) return "127.0.0.1";
  throw new TorError(
    "bad-argument",
    "The onion router must state this machine's public IPv4 address, and does not listen on it. Give --router-address.",
  );
}

export async function openRouter(parts: RouterParts): Promise<TorBridgeRouter> {
  const { network, ipv4, queuedBytes, log, dial } = parts;
  const settings = routerSettings(
    { network, nickname: "TearlessBridge", ipv4 },
    { circuitsPerLink: CIRCUITS_PER_LINK, queuedBytes },
  );
  const documents = new DocumentStore();
  const store = await openFileStore(parts.dataDirectory);
  const platform = {
    clock: Date.now,
    store,
    dial,
    log(level: string, message: string): void {
      // The lower levels tell of single links, and so of when a visitor came.
      if (level === "warn") log.warn(describeError(message), "The onion router warns");
    },
  };
  const relay = await openRelay(settings, platform, { documents }).catch(async (error: unknown) => {
    await store.close();
    throw error;
  });
  return {
    fingerprint: relay.fingerprint,
    accept: (stream) => relay.accept(overByteStream(stream), undefined),
    async update(directory) {
      const microdescriptors = directory.microdescriptors().map(joinMicrodescriptor);
      if (await documents.addConsensus(directory.consensus, microdescriptors)) return;
      await documents.addDescriptors("microdesc", microdescriptors);
    },
    stats: () => relay.stats(),
    close: () => relay.close().finally(() => store.close()),
  };
}
