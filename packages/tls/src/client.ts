/** Opens a TLS 1.3 or 1.2 connection as the client. */

import { abortable, type ByteStream, type Bytes } from "@tearless/base";
import { startTls12 } from "./client-tls12.ts";
import { startTls13 } from "./client-tls13.ts";
import { establish, type TlsConnection } from "./connection.ts";
import { Handshake, type Session } from "./handshake.ts";
import { clientHello, makeOffer, type Offer } from "./offer.ts";
import { readServerHello } from "./server-hello.ts";

export interface TlsOptions {
  /** Sent as SNI without a trailing dot, unless it is an IP address. Only `verifyChain` checks names. */
  serverName?: string | undefined;
  alpn?: readonly string[] | undefined;
  /** Rejects if the server's certificates, in DER and as sent, are not to be trusted. */
  verifyChain(chain: readonly Bytes[]): Promise<void>;
  /** Aborts the handshake, and is the only bound on its time. It has no effect afterwards. */
  signal?: AbortSignal | undefined;
}

async function shakeHands(handshake: Handshake, offer: Offer, options: TlsOptions): Promise<Session> {
  // RFC 8446, section 5.1: the first record claims TLS 1.0, which is what old middleboxes expect.
  handshake.writer.minorVersion = 1;
  handshake.add("clientHello", clientHello(offer));
  handshake.writer.minorVersion = 3;
  await handshake.writer.send();
  return handshake.run({
    serverHello(message) {
      const hello = readServerHello(message);
      handshake.reader.version = hello.suite.version;
      const start = hello.suite.version === "1.3" ? startTls13 : startTls12;
      return start(handshake, offer, hello, (chain) => options.verifyChain(chain));
    },
  });
}

/** Resolves once the server's chain, signature and Finished are verified. On failure it closes the transport. */
export async function connectTls(transport: ByteStream, options: TlsOptions): Promise<TlsConnection> {
  const { signal } = options;
  const handshake = new Handshake(transport);
  let offer: Offer | undefined;
  try {
    offer = await makeOffer(options.serverName, options.alpn);
    signal?.throwIfAborted();
    return establish(transport, handshake, await abortable(shakeHands(handshake, offer, options), signal));
  } catch (error) {
    if (offer && !signal?.aborted) await handshake.writer.fail(error);
    else transport.close(error);
    throw error;
  }
}
