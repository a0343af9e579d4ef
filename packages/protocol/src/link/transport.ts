/** What carries a link between relays, and the TLS on it. A platform may bring its own TLS. */

import { type ByteStream, type Bytes, TorError } from "@tearless/base";
import { randomBelow } from "@tearless/crypto";
import { acceptTls, connectTls } from "@tearless/tls";

export interface LinkTls extends ByteStream {
  /** In DER. Empty on the accepting side, which asks for none. */
  readonly peerCertificates: readonly Bytes[];
  exportKeyingMaterial(label: string, context: Bytes, length: number): Promise<Bytes>;
}

/** A certificate in DER, and its RSA key in PKCS#8. */
export interface LinkTlsIdentity {
  readonly certificate: Bytes;
  readonly privateKey: Bytes;
}

/** A connection before its TLS handshake. One handshake may be made, and the connection is closed if that fails. */
export interface LinkTransport {
  /** Takes any certificate: the link handshake vouches for it. */
  connectTls(serverName: string, signal: AbortSignal): Promise<LinkTls>;
  acceptTls(identity: LinkTlsIdentity, signal: AbortSignal): Promise<LinkTls>;
  close(reason?: unknown): void;
}

/** Any byte stream as the transport of a link, with the TLS of this project. */
export function overByteStream(stream: ByteStream): LinkTransport {
  let isUsed = false;
  let tls: ByteStream | undefined;

  async function once<T extends ByteStream>(handshake: () => Promise<T>): Promise<T> {
    if (isUsed) throw new TorError("bad-argument", "A connection makes one TLS handshake. Open another.");
    isUsed = true;
    const connection = await handshake();
    tls = connection;
    return connection;
  }

  return {
    connectTls: (serverName, signal) =>
      once(() => connectTls(stream, { serverName, verifyChain: async () => {}, signal })),
    acceptTls: ({ certificate, privateKey }, signal) =>
      once(() => acceptTls(stream, { chain: [certificate], privateKey, signal })),
    close: (reason) => (tls ?? stream).close(reason),
  };
}

/** A made-up name, as C tor puts in its ClientHello and its certificates. The defaults are a ClientHello's. */
export function randomHostName(minLength = 4, maxLength = 25, ending = "com"): string {
  const length = minLength + randomBelow(maxLength - minLength + 1);
  return `www.${Array.from({ length }, () => "abcdefghijklmnopqrstuvwxyz234567"[randomBelow(32)]).join("")}.${ending}`;
}
