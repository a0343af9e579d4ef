/** Sends each onion host to the one network that its name belongs to. Services are hosted among peers alone. */

import type { Store } from "@tearless/base";
import { TorError } from "@tearless/base";
import { decodeScope } from "@tearless/circuits";
import type { OnionContext, Onions } from "@tearless/onion";
import { carriedStream, deleteIdentity, OnionClient, openService, startOnions } from "@tearless/onion";
import { PEER_SUFFIX, type PeerNetwork, peerAddress } from "./network.ts";

const isAmongPeers = ({ hostname }: URL): boolean => hostname.replace(/\.$/, "").endsWith(PEER_SUFFIX);

/** A site that is reached through Tor must not lead its visitor onto a path without Tor, where peers may find it out. */
export function checkRedirect(from: URL, to: URL): void {
  if (!isAmongPeers(to) || isAmongPeers(from)) return;
  throw new TorError(
    "http-redirect",
    'The server redirected from Tor to a service among peers. To read the redirect, use redirect: "manual".',
  );
}

export function bothOnions(network: PeerNetwork, keyStore: Store | undefined, context: OnionContext): Onions {
  const onTor = startOnions(context);
  const client = new OnionClient(network, context.keys, PEER_SUFFIX);
  return {
    async open(target, signal) {
      if (!target.host.endsWith(PEER_SUFFIX)) return onTor.open(target, signal);
      if (decodeScope(target.scope).path !== undefined) {
        throw new TorError("bad-argument", "A call's path constrains Tor relays, and a circuit among peers has none.");
      }
      const opened = await client.open(target, signal);
      return carriedStream(opened, network.tracked(opened.joined.circuit), target.isHttp);
    },
    async host(request, events, signal) {
      // A service that has no points keeps trying for minutes.
      await network.checkSize(signal);
      const service = await openService(network, keyStore, request, events, signal);
      return { ...service, address: peerAddress(service.address) };
    },
    deleteServiceKey: (name) => deleteIdentity({ store: keyStore, name }, network.signal),
    newIdentity() {
      client.forget();
      onTor.newIdentity();
    },
  };
}
