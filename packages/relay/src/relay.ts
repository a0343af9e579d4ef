/** A whole relay: its keys, its router, its directory cache and its descriptor. */

import { type Bytes, closeOnFailure, messageOf, SECOND, TorError, withDeadline } from "@tearless/base";
import { DocumentStore, mirrorDocuments } from "@tearless/directory";
import type { DirectoryServer, Fingerprint } from "@tearless/netdoc";
import { Circuit, fastHandshake, initiateLink, Link, type LinkTransport } from "@tearless/protocol";
import type { RelayPlatform } from "./common/platform.ts";
import type { RelaySettings } from "./common/settings.ts";
import type { RelayStats } from "./common/stats.ts";
import { DescriptorPublisher } from "./directory/descriptor-publisher.ts";
import type { OwnDescriptor } from "./directory/own-descriptor.ts";
import { serveDirectory } from "./directory/serve.ts";
import { Keyring } from "./keys/keyring.ts";
import type { RelayKeys } from "./keys/relay-keys.ts";
import { Router } from "./router/router.ts";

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

  const router: Router = new Router({
    settings,
    platform,
    keys,
    directory: documents,
    serveDirectory: (stream, peer, routes) =>
      serveDirectory(stream, { documents, own: () => publisher.current(), clock, peer, routes }),
  });
  const shared = { documents, open, clock, signal, log };
  const publisher = new DescriptorPublisher({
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
    descriptor: () => publisher.refresh(),
    stats: () => router.stats(),
    async close() {
      closing.abort(new TorError("client-closed", "The relay has stopped."));
      router.close();
      await Promise.all([keyring.close(), mirroring]);
    },
  };
  // A bridge's first client asks for it at once.
  await publisher.refresh().catch(async (error: unknown) => {
    await relay.close();
    throw error;
  });
  return relay;
}

const OPEN_TIME = 30 * SECOND;

/** For the relay's own requests to a directory. The circuit has a link to itself, which closes with it. */
function openOneHop(server: DirectoryServer, platform: RelayPlatform, signal: AbortSignal): Promise<Circuit> {
  const { clock } = platform;
  const error = (): TorError => new TorError("timeout", `Relay ${server.fingerprint} did not answer in time.`);
  return withDeadline({ milliseconds: OPEN_TIME, error, signal }, async (own) => {
    const endpoint = server.ipv4;
    const options = { credentials: undefined, relay: server, endpoint, ownAddresses: [], clock, signal: own };
    const { stream, decoder, peer, version, clockSkew } = await initiateLink(
      await platform.dial(endpoint, own),
      options,
    );
    const link = new Link(stream, decoder, { peer, version, clockSkew }, clock);
    const circuit = await closeOnFailure(link, own, () => Circuit.create(link, fastHandshake(), own));
    void circuit.closed.then(() => link.close());
    return circuit;
  });
}
