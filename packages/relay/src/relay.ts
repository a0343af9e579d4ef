/** A whole relay: its keys, its router, its directory cache and its descriptor. */

import { type Bytes, messageOf, TorError } from "@tearless/base";
import { DocumentStore, mirrorDocuments } from "@tearless/directory";
import type { DirectoryServer, Fingerprint } from "@tearless/netdoc";
import type { Circuit, LinkTransport } from "@tearless/protocol";
import { keepDescriptor } from "./directory/keep-descriptor.ts";
import type { OwnDescriptor } from "./directory/own-descriptor.ts";
import { serveDirectory } from "./directory/serve.ts";
import { Keyring } from "./keys/keyring.ts";
import type { RelayKeys } from "./keys/relay-keys.ts";
import { openOneHop } from "./one-hop.ts";
import type { RelayPlatform } from "./platform.ts";
import { Router } from "./router/router.ts";
import type { RelaySettings } from "./settings.ts";
import type { RelayStats } from "./stats.ts";

export interface OnionRouter {
  readonly fingerprint: Fingerprint;
  readonly ed25519Identity: Bytes;
  /** Takes a connection to the ORPort. `peerAddress` is the IP address that it comes from, if that is known. */
  accept(transport: LinkTransport, peerAddress: string | undefined): void;
  descriptor(): Promise<OwnDescriptor>;
  stats(): RelayStats;
  /** Closes every link. No write to the store follows. */
  close(): Promise<void>;
}

export interface RelayOptions {
  /** Filled by the caller. The relay then neither fetches the directory nor publishes. */
  readonly documents?: DocumentStore | undefined;
}

export async function openRelay(
  settings: RelaySettings,
  platform: RelayPlatform,
  options: RelayOptions = {},
): Promise<OnionRouter> {
  const { clock } = platform;
  const log: RelayPlatform["log"] = (level, message) => platform.log(level, message);
  const documents = options.documents ?? new DocumentStore();
  const keyring = await Keyring.open(platform.store, clock, {
    parameter: documents.parameter,
    onChange: () => log("debug", "Has new keys."),
    onError: (error) => log("warn", messageOf(error)),
  });
  const keys = (): RelayKeys => keyring.current;
  const closing = new AbortController();
  const { signal } = closing;
  const open = (server: DirectoryServer): Promise<Circuit> => openOneHop(server, platform, signal);

  const router = new Router({
    settings,
    platform,
    keys,
    directory: documents,
    serveDirectory: (stream, peer, routes) =>
      serveDirectory(stream, { documents, own: () => keeper.current(), clock, peer, routes }),
  });
  const shared = { documents, open, clock, signal, log };
  const keeper = keepDescriptor({
    ...shared,
    settings: { ...settings, publishes: settings.publishes && !options.documents },
    keys,
    stats: () => router.stats(),
  });
  const mirroring = options.documents
    ? undefined
    : mirrorDocuments({ ...shared, network: settings.network, isBridge: settings.isBridge });

  const relay: OnionRouter = {
    fingerprint: keys().fingerprint,
    ed25519Identity: keys().ed25519Identity,
    accept: (transport, peerAddress) => router.accept(transport, peerAddress),
    descriptor: () => keeper.refresh(),
    stats: () => router.stats(),
    async close() {
      closing.abort(new TorError("client-closed", "The relay has stopped."));
      router.close();
      await Promise.all([keyring.close(), mirroring]);
    },
  };
  // A bridge's first client asks for it at once.
  await keeper.refresh().catch(async (error: unknown) => {
    await relay.close();
    throw error;
  });
  return relay;
}
