/** Sends each onion host to the one network that its name belongs to. Services are hosted among peers alone. */

import { foldHostName, TorError } from "@tearless/base";
import { type OnionServices, type OnionServicesOptions, onionServices } from "@tearless/onion";
import { PEER_SUFFIX, type PeerNetwork, peerAddress } from "./network.ts";

const isAmongPeers = ({ hostname }: URL): boolean => foldHostName(hostname).endsWith(PEER_SUFFIX);

/** A site that is reached through Tor must not lead its visitor onto a path without Tor, where peers may find it out. */
export function checkRedirect(from: URL, to: URL): void {
  if (!isAmongPeers(to) || isAmongPeers(from)) return;
  throw new TorError(
    "http-redirect",
    'The server redirected from Tor to a service among peers. To read the redirect, use redirect: "manual".',
  );
}

export function bothOnions(
  onTor: OnionServices,
  options: OnionServicesOptions & { network: PeerNetwork },
): OnionServices {
  const amongPeers = onionServices({ ...options, suffix: PEER_SUFFIX });
  return {
    async open(target, signal) {
      if (!target.host.endsWith(PEER_SUFFIX)) return onTor.open(target, signal);
      if (target.isolationKey?.path !== undefined) {
        throw new TorError("bad-argument", "A call's path constrains Tor relays, and a circuit among peers has none.");
      }
      return amongPeers.open(target, signal);
    },
    async host(request, events, signal) {
      // A service that has no introduction points keeps trying for minutes.
      await options.network.checkSize(signal);
      const service = await amongPeers.host(request, events, signal);
      return { ...service, address: peerAddress(service.address) };
    },
    deleteServiceKey: amongPeers.deleteServiceKey,
    newIdentity() {
      amongPeers.newIdentity();
      onTor.newIdentity();
    },
  };
}
