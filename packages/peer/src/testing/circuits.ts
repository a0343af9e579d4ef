/** Circuits through a rig, built by hand. */

import type { ByteStream } from "@tearless/base";
import { Protocols } from "@tearless/netdoc";
import {
  Circuit,
  chooseHandshake,
  defaultParameters,
  initiateLink,
  Link,
  linkSpecifiersOf,
  overByteStream,
} from "@tearless/protocol";
import { RELAY_PROTOCOLS, type RelayKeys } from "@tearless/relay";
import type { Membership, Peer } from "../membership.ts";
import type { Rig } from "./rig.ts";

export const never = new AbortController().signal;

const handshake = (peer: Peer) =>
  chooseHandshake({ ...peer, protocols: new Protocols(RELAY_PROTOCOLS) }, defaultParameters);

/** With `keys`, the first link proves that identity. */
export async function circuitOver(stream: ByteStream, [first, ...rest]: Peer[], keys?: RelayKeys): Promise<Circuit> {
  const options = { relay: first, endpoint: first.ipv4, ownAddresses: [], clock: Date.now, signal: never };
  const opened = await initiateLink(overByteStream(stream), { ...options, credentials: keys?.link });
  const circuit = await Circuit.create(
    new Link(opened.stream, opened.decoder, opened, Date.now),
    await handshake(first),
    never,
  );
  for (const peer of rest) await circuit.extend(linkSpecifiersOf(peer), await handshake(peer), never);
  return circuit;
}

const memberships = new WeakMap<Rig["bridge"], Membership>();

export async function channelTo({ bridge }: Rig, { fingerprint }: Pick<Peer, "fingerprint">): Promise<ByteStream> {
  if (!memberships.has(bridge)) memberships.set(bridge, bridge.membership());
  return bridge.connect(await memberships.get(bridge).call(fingerprint, never), "caller", never);
}

export async function circuitThrough(rig: Rig, path: Peer[], keys?: RelayKeys): Promise<Circuit> {
  return circuitOver(await channelTo(rig, path[0]), path, keys);
}
