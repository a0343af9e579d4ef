/** The Tor network, as onion services need it. */

import { parseIp } from "@tearless/base";
import type { Relay } from "@tearless/directory";
import { DirectoryRing, periodsOf } from "@tearless/netdoc/onion";
import { addressSpecifier, linkSpecifiersOf } from "@tearless/protocol";
import { OnionCircuitBuilder, type OnionCircuitBuilderOptions } from "./builder.ts";
import type { ListedRelay, NetworkView, OnionNetwork } from "./network.ts";
import { type RingMember, type RingSnapshot, RingSource } from "./ring-source.ts";

/** To name a relay to others, C tor adds its IPv6 address to what it would send in EXTEND2. */
function published(relay: Relay): ListedRelay {
  const { ipv6 } = relay;
  const more = ipv6 && parseIp(ipv6.host)?.length === 16 ? [addressSpecifier(ipv6)] : [];
  return { ...listed(relay), specifiers: [...linkSpecifiersOf(relay), ...more] };
}

function listed(relay: Relay): ListedRelay {
  const { fingerprint, protocols, ntorKey } = relay;
  return { fingerprint, protocols, ntorKey, specifiers: linkSpecifiersOf(relay) };
}

function viewOf({ directory, members }: RingSnapshot, testing: boolean): NetworkView {
  const { consensus, parameter } = directory;
  let ring: DirectoryRing<RingMember> | undefined;
  return {
    validAfter: consensus.validAfter,
    validUntil: consensus.validUntil,
    parameter,
    periods: periodsOf(consensus, testing),
    lists: (fingerprint) => !!directory.status(fingerprint),
    directories(period, blindedKey, use) {
      ring ??= new DirectoryRing(members(), parameter);
      return ring.responsible(period, blindedKey, use).flatMap(({ status }) => {
        const relay = directory.describe(status);
        return relay ? [listed(relay)] : [];
      });
    },
  };
}

export function torOnionNetwork(options: OnionCircuitBuilderOptions): OnionNetwork {
  const { clock, signal, directories, testing } = options;
  const builder = new OnionCircuitBuilder(options);
  const rings = new RingSource(directories, clock);
  const views = new WeakMap<RingSnapshot, NetworkView>();
  return {
    clock,
    signal,
    async view(own) {
      const snapshot = await rings.current(own);
      const view = views.get(snapshot) ?? viewOf(snapshot, testing);
      views.set(snapshot, view);
      return view;
    },
    onChange: (listener) => directories.onChange(() => queueMicrotask(listener)),
    async circuit(request, own) {
      const built = await builder.open(request, own);
      return { circuit: built.circuit, last: request.to ? undefined : published(built.last), info: () => built.info() };
    },
    newIdentity: () => builder.newIdentity(),
  };
}
