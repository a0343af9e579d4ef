/** Puts onion services on a Tor client. It is the one file here that knows that client, and what `loadOnions` loads. */

import { parseIp } from "@tearless/base";
import type { TrackedCircuit, TunnelStream } from "@tearless/circuits";
import type { Relay } from "@tearless/directory";
import { DirectoryRing, periodsOf } from "@tearless/netdoc/onion";
import { addressSpecifier, type Circuit, linkSpecifiersOf } from "@tearless/protocol";
import { OnionClient } from "../client/onion-client.ts";
import type { Opened } from "../client/visit.ts";
import { deleteIdentity } from "../host/identity.ts";
import { openService } from "../services.ts";
import { OnionCircuits } from "./builder.ts";
import type { OnionContext, Onions } from "./hook.ts";
import type { ListedRelay, NetworkView, OnionNetwork } from "./network.ts";
import { type Ringed, type RingMember, RingSource } from "./ring-source.ts";

export interface TorOnions extends Onions {
  /** What `hostService` takes. */
  readonly network: OnionNetwork;
}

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

function viewOf({ directory, members }: Ringed, testing: boolean): NetworkView {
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

/** An HTTP connection closes only once it has its answers, so nothing that it sent can still be on the way. */
export function carriedStream(
  { stream, joined }: Opened,
  carrier: Pick<TrackedCircuit, "info">,
  isHttp: boolean,
): TunnelStream {
  return {
    read: () => stream.read(),
    write: (chunk) => stream.write(chunk),
    flush: () => stream.flush(),
    close: (reason) => (isHttp ? stream.close(reason) : joined.closeStream(stream, reason)),
    connected: stream.connected,
    circuit: {
      get isRetired() {
        return joined.isRetired;
      },
      info: () => carrier.info(),
    },
  };
}

export function startOnions(context: OnionContext): TorOnions {
  const { clock, signal, keeper, testing, directoryListeners } = context;
  const circuits = new OnionCircuits(context);
  const rings = new RingSource(keeper, clock);
  const views = new WeakMap<Ringed, NetworkView>();
  const tracked = new WeakMap<Circuit, TrackedCircuit>();

  const network: OnionNetwork = {
    clock,
    signal,
    async view(own) {
      const ringed = await rings.current(own);
      const view = views.get(ringed) ?? viewOf(ringed, testing);
      views.set(ringed, view);
      return view;
    },
    onChange(listener) {
      const own = (): void => listener();
      directoryListeners.add(own);
      return () => void directoryListeners.delete(own);
    },
    async circuit(request, own) {
      const built = await circuits.open(request, own);
      tracked.set(built.circuit, built);
      return { circuit: built.circuit, last: request.to ? undefined : published(built.last) };
    },
  };

  const client = new OnionClient(network, context.keys);
  return {
    network,
    async open(target, own) {
      const opened = await client.open(target, own);
      return carriedStream(opened, tracked.get(opened.joined.circuit) as TrackedCircuit, target.isHttp);
    },
    async host(request, events, own) {
      return openService(network, context.store, request, events, own);
    },
    async deleteServiceKey(name) {
      await deleteIdentity({ store: context.store, name }, signal);
    },
    newIdentity() {
      client.forget();
      circuits.newIdentity();
    },
  };
}
