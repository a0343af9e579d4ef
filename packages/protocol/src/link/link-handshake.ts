/** Opens a link as a client: TLS, then VERSIONS, CERTS, AUTH_CHALLENGE and NETINFO. */

import {
  type ByteStream,
  type Bytes,
  type Clock,
  closeOnFailure,
  type Endpoint,
  parseIp,
  SECOND,
} from "@tearless/base";
import { connectTls } from "@tearless/tls";
import { violation } from "../violation.ts";
import { AUTH_CHALLENGE, CERTS, HandshakeChannel, NETINFO, VERSIONS } from "./handshake-channel.ts";
import { Link, type LinkFacts } from "./link.ts";
import { checkCurrent, proveResponder, type RelayIdentity } from "./link-certificates.ts";
import type { Certs, Netinfo } from "./link-messages.ts";
import { randomHostName } from "./transport.ts";

export const LINK_VERSIONS = [4, 5];

export interface LinkOptions {
  readonly relay: RelayIdentity;
  /** The address that was dialled. NETINFO repeats it. */
  readonly endpoint: Endpoint;
  readonly clock: Clock;
  /** The caller bounds the handshake's time with this. */
  readonly signal: AbortSignal;
}

/** What a responder has said, once it has proved to be the relay that was dialled. */
interface Responder {
  readonly facts: LinkFacts;
  readonly certs: Certs;
  /** The ways of authentication that it takes. */
  readonly methods: readonly number[];
  /** Its cells up to and including AUTH_CHALLENGE. */
  readonly log: Bytes;
  readonly addresses: readonly Bytes[];
}

export function chooseVersion(offered: readonly number[]): number {
  const version = LINK_VERSIONS.findLast((ours) => offered.includes(ours));
  if (!version) throw violation("offers neither link version 4 nor 5");
  return version;
}

/** The initiator's part as far as it is the same for a client and a relay. It sends nothing but VERSIONS. */
export async function meetResponder(
  channel: HandshakeChannel,
  tlsCertificate: Bytes,
  { relay, clock }: LinkOptions,
): Promise<Responder> {
  channel.queue(VERSIONS, LINK_VERSIONS);
  await channel.flush();
  const version = chooseVersion(await channel.take(VERSIONS));
  const certs = await channel.take(CERTS);
  const peer = await proveResponder(certs, tlsCertificate, relay);
  const { methods } = await channel.take(AUTH_CHALLENGE);
  const log = channel.received;
  const { time, ownAddresses: addresses } = await channel.take(NETINFO);
  const now = clock();
  const clockSkew = time === 0 ? 0 : now - time * SECOND;
  checkCurrent(peer, now, clockSkew);
  return { facts: { peer, version, clockSkew }, certs, methods, log, addresses };
}

/** It reveals neither the client's time nor its addresses. */
export function clientNetinfo({ host }: Endpoint): Netinfo {
  return { time: 0, peerAddress: parseIp(host) ?? new Uint8Array(4), ownAddresses: [] };
}

/** Closes `transport` if it fails. */
export async function openLink(transport: ByteStream, options: LinkOptions): Promise<Link> {
  const tls = await connectTls(transport, {
    serverName: randomHostName(),
    // A relay's TLS certificate proves nothing alone. CERTS must vouch for it before the link is used.
    verifyChain: async () => {},
    signal: options.signal,
  });
  return negotiateLink(tls, tls.peerCertificates[0] as Bytes, options);
}

/** The part of `openLink` that runs inside TLS. */
export function negotiateLink(tls: ByteStream, tlsCertificate: Bytes, options: LinkOptions): Promise<Link> {
  return closeOnFailure(tls, options.signal, async () => {
    const channel = new HandshakeChannel(tls);
    const { facts } = await meetResponder(channel, tlsCertificate, options);
    channel.queue(NETINFO, clientNetinfo(options.endpoint));
    await channel.flush();
    return new Link(tls, channel.decoder, facts, options.clock);
  });
}
