/** Opens links as a relay, from either end: TLS, then VERSIONS, CERTS, AUTH_CHALLENGE, AUTHENTICATE and NETINFO. */

import {
  type ByteStream,
  type Bytes,
  type Clock,
  closeOnFailure,
  type Endpoint,
  parseIp,
  SECOND,
  TorError,
} from "@tearless/base";
import { equal, randomBytes } from "@tearless/crypto";
import { Ed25519CertificateType } from "@tearless/netdoc";
import { violation } from "../violation.ts";
import { CellCommand, type CellDecoder } from "./cell.ts";
import { AUTH_CHALLENGE, CERTS, HandshakeChannel, NETINFO, VERSIONS } from "./handshake-channel.ts";
import {
  AUTHENTICATION_METHOD,
  authenticate,
  checkAuthenticate,
  makeAuthenticate,
  partyOf,
} from "./link-authentication.ts";
import { checkCurrent, followChain, type ProvenIdentity, type RelayIdentity, refuse } from "./link-certificates.ts";
import type { LinkCredentials } from "./link-credentials.ts";
import { chooseVersion, clientNetinfo, LINK_VERSIONS, meetResponder } from "./link-handshake.ts";
import type { Netinfo } from "./link-messages.ts";
import { type LinkTls, type LinkTransport, randomHostName } from "./transport.ts";

const AUTHENTICATE = { command: CellCommand.authenticate, name: "AUTHENTICATE", codec: authenticate };

export interface OpenedLink {
  readonly stream: ByteStream;
  /** It may hold cells that followed the handshake. */
  readonly decoder: CellDecoder;
  readonly version: number;
  /** `undefined` for a client. */
  readonly peer: ProvenIdentity | undefined;
  /** Those that it claims in NETINFO, each of 4 or 16 bytes. */
  readonly peerAddresses: readonly Bytes[];
  /** Our clock minus the peer's, in milliseconds. Zero for a client, and for a relay that gave no time. */
  readonly clockSkew: number;
}

interface HandshakeOptions {
  readonly ownAddresses: readonly Bytes[];
  readonly clock: Clock;
  /** The caller bounds the handshake's time with this. */
  readonly signal: AbortSignal;
}

export interface AcceptLinkOptions extends HandshakeOptions {
  readonly credentials: LinkCredentials;
  /** Where the connection comes from, if the transport tells. NETINFO repeats it. */
  readonly peerAddress: Bytes | undefined;
}

export interface InitiateLinkOptions extends HandshakeOptions {
  /** Without them it acts as a client, as a bridge does, and reveals neither its time nor its addresses. */
  readonly credentials: LinkCredentials | undefined;
  readonly relay: RelayIdentity;
  /** The address that was dialled. NETINFO repeats it. */
  readonly endpoint: Endpoint;
}

function refuseSelf(peer: RelayIdentity, own: LinkCredentials | undefined): void {
  if (!own) return;
  const { fingerprint, ed25519Identity } = peer;
  if (fingerprint === own.fingerprint || (ed25519Identity && equal(ed25519Identity, own.ed25519Identity))) {
    throw new TorError("relay-identity", "A link's other end has this relay's own identity. No two may share keys.");
  }
}

function ownNetinfo({ clock, ownAddresses }: HandshakeOptions, peerAddress: Bytes | undefined): Netinfo {
  return { time: Math.floor(clock() / SECOND), peerAddress: peerAddress ?? new Uint8Array(4), ownAddresses };
}

/** Closes `transport` if it fails. */
export function acceptLink(transport: LinkTransport, options: AcceptLinkOptions): Promise<OpenedLink> {
  return closeOnFailure(transport, options.signal, async () => {
    const tls = await transport.acceptTls(options.credentials.tls, options.signal);
    return closeOnFailure(tls, options.signal, () => respond(tls, options));
  });
}

async function respond(tls: LinkTls, options: AcceptLinkOptions): Promise<OpenedLink> {
  const { credentials, clock } = options;
  const channel = new HandshakeChannel(tls);
  const version = chooseVersion(await channel.take(VERSIONS));
  channel.queue(VERSIONS, LINK_VERSIONS);
  channel.queue(CERTS, credentials.responderCerts);
  channel.queue(AUTH_CHALLENGE, { challenge: randomBytes(32), methods: [AUTHENTICATION_METHOD] });
  const responderLog = channel.sent;
  channel.queue(NETINFO, ownNetinfo(options, options.peerAddress));
  await channel.flush();

  let peer: ProvenIdentity | undefined;
  if (await channel.comes(CERTS)) {
    const peerCerts = await channel.take(CERTS);
    const [claimed, authenticationKey] = await followChain(peerCerts, Ed25519CertificateType.authenticationKey);
    // Anyone can connect, so its time is no evidence that our clock is wrong.
    checkCurrent(claimed, clock(), 0);
    refuseSelf(claimed, credentials);
    // Certificates are public. One who shows them and signs nothing is a client, as it is to C tor.
    if (await channel.comes(AUTHENTICATE)) {
      const binding = {
        tls,
        tlsCertificate: credentials.tls.certificate,
        initiator: partyOf(peerCerts, claimed),
        responder: credentials,
        responderLog,
        initiatorLog: channel.received,
      };
      await checkAuthenticate(await channel.take(AUTHENTICATE), binding, authenticationKey);
      peer = claimed;
    }
  }
  const { time, ownAddresses: peerAddresses } = await channel.take(NETINFO);
  const clockSkew = peer && time !== 0 ? clock() - time * SECOND : 0;
  return { stream: tls, decoder: channel.decoder, version, peer, peerAddresses, clockSkew };
}

/** Closes `transport` if it fails. */
export function initiateLink(
  transport: LinkTransport,
  options: InitiateLinkOptions,
): Promise<OpenedLink & { readonly peer: ProvenIdentity }> {
  return closeOnFailure(transport, options.signal, async () => {
    refuseSelf(options.relay, options.credentials);
    const tls = await transport.connectTls(randomHostName(), options.signal);
    return closeOnFailure(tls, options.signal, () => initiate(tls, options));
  });
}

async function initiate(tls: LinkTls, options: InitiateLinkOptions): Promise<OpenedLink & { peer: ProvenIdentity }> {
  const { credentials, endpoint } = options;
  const tlsCertificate = tls.peerCertificates[0] ?? refuse("it showed no TLS certificate");
  const channel = new HandshakeChannel(tls);
  const { facts, certs, methods, log, addresses } = await meetResponder(channel, tlsCertificate, options);
  refuseSelf(facts.peer, credentials);
  if (credentials) {
    if (!methods.includes(AUTHENTICATION_METHOD)) throw violation("does not offer link authentication method 3");
    channel.queue(CERTS, credentials.initiatorCerts);
    const binding = {
      tls,
      tlsCertificate,
      initiator: credentials,
      responder: partyOf(certs, facts.peer),
      responderLog: log,
      initiatorLog: channel.sent,
    };
    channel.queue(AUTHENTICATE, await makeAuthenticate(binding, credentials.authenticationKey));
  }
  channel.queue(NETINFO, credentials ? ownNetinfo(options, parseIp(endpoint.host)) : clientNetinfo(endpoint));
  await channel.flush();
  return { ...facts, stream: tls, decoder: channel.decoder, peerAddresses: addresses };
}
