/**
 * The client's states in TLS 1.2 (RFC 5246, section 7.3, with RFC 8422). The server sends:
 * ServerHello, Certificate, ServerKeyExchange, [CertificateRequest] ServerHelloDone; then ChangeCipherSpec, Finished.
 */

import { type Bytes, concat } from "@tearless/base";
import { type Curve, equal, generateKeyExchange } from "@tearless/crypto";
import { nameOf, refuse } from "./alerts.ts";
import { Group } from "./algorithms.ts";
import { acceptCertificate, checkSignature, type Identity, type VerifyChain } from "./authentication.ts";
import { agree, checkFinished, type Handshake, type State } from "./handshake.ts";
import { type MasterSecret, masterSecret } from "./master-secret.ts";
import { bodyOf } from "./message-reader.ts";
import { readExtension, readNumbers } from "./messages.ts";
import type { Offer } from "./offer.ts";
import { checkAnswers, chosenProtocol, type ServerHello } from "./server-hello.ts";

const NAMED_CURVE = 3;
const UNCOMPRESSED = 0;

/** The server's ephemeral key, with its signature verified. */
interface SignedKey {
  readonly identity: Identity;
  readonly group: Curve;
  readonly peerKey: Bytes;
}

function checkHello(offer: Offer, { isRetry, sessionId, extensions }: ServerHello): void {
  if (isRetry) refuse("illegalParameter", "asked for a retry in TLS 1.2");
  if (equal(sessionId, offer.sessionId)) refuse("illegalParameter", "resumed a session that does not exist");
  // The supported groups do not belong here, but some servers send them. They are not read.
  checkAnswers(offer, extensions, [
    "serverName",
    "supportedGroups",
    "pointFormats",
    "alpn",
    "extendedMasterSecret",
    "renegotiationInfo",
  ]);
  if (readExtension(extensions, "pointFormats", (formats) => !formats.vector(1).includes(UNCOMPRESSED))) {
    refuse("illegalParameter", "takes no uncompressed points");
  }
  // RFC 5746, sections 3.4 and 4.1: a server without it may take our handshake for an attacker's renegotiation.
  const renegotiated =
    readExtension(extensions, "renegotiationInfo", (info) => info.vector(1)) ??
    refuse("handshakeFailure", "lacks secure renegotiation (RFC 5746) and must be updated", "tls-unsupported");
  if (renegotiated.length > 0) refuse("handshakeFailure", "took this handshake for a renegotiation");
}

/** The state after the ServerHello. */
export function startTls12(handshake: Handshake, offer: Offer, hello: ServerHello, verifyChain: VerifyChain): State {
  const { reader, writer } = handshake;
  const { suite } = hello;
  checkHello(offer, hello);
  const alpn = chosenProtocol(offer, hello.extensions);
  // A server without it is accepted. The attacks that it prevents need resumption, renegotiation or an exported key,
  // and none of those is allowed then.
  const extended = readExtension(hello.extensions, "extendedMasterSecret", () => true);

  const waitCertificate: State = {
    certificate: async (message) => waitKeyExchange(await acceptCertificate(message, suite, verifyChain)),
  };

  const waitKeyExchange = (identity: Identity): State => ({
    // RFC 8422, section 5.4.
    async serverKeyExchange(message) {
      const body = bodyOf(message);
      const group = body.u8() === NAMED_CURVE && nameOf(Group, body.u16());
      if (!group) refuse("illegalParameter", "chose a group that was not offered");
      const peerKey = body.vector(1);
      const parameters = bodyOf(message).bytes(body.offset);
      await checkSignature(body, suite, identity, concat(offer.random, hello.random, parameters));
      return waitRequestOrDone({ identity, group, peerKey });
    },
  });

  const waitRequestOrDone = (signed: SignedKey): State => ({
    ...waitDone(signed, false),
    // Section 7.4.4: certificate types, signature schemes and authorities.
    certificateRequest(message) {
      const body = bodyOf(message);
      body.vector(1);
      readNumbers(body, 2);
      body.vector(2);
      body.end();
      return waitDone(signed, true);
    },
  });

  const waitDone = (signed: SignedKey, certificateRequested: boolean): State => ({
    async serverHelloDone(message) {
      bodyOf(message).end();
      const ownKey = await generateKeyExchange(signed.group);
      const sharedSecret = await agree(ownKey, signed.peerKey);
      if (certificateRequested) handshake.add("certificate", new Uint8Array(3));
      handshake.add("clientKeyExchange", (body) => body.vector(1, ownKey.publicKey));
      const sessionHash = await handshake.hash(suite);
      const random = { client: offer.random, server: hello.random };
      const master = await masterSecret(suite, sharedSecret, random, extended ? sessionHash : undefined);
      handshake.addChangeCipherSpec();
      writer.cipher = master.ciphers.client;
      handshake.add("finished", await master.verifyData("client", sessionHash));
      await writer.send();
      return waitChangeCipherSpec(signed, master);
    },
  });

  const waitChangeCipherSpec = (signed: SignedKey, master: MasterSecret): State => ({
    changeCipherSpec() {
      reader.changeCipher(master.ciphers.server);
      return waitFinished(signed, master);
    },
  });

  const waitFinished = ({ identity, group }: SignedKey, { verifyData, exporter }: MasterSecret): State => ({
    async finished(message) {
      checkFinished(message, await verifyData("server", await handshake.hashBeforeLast(suite)));
      return { session: { suite, group, alpn, peerCertificates: identity.chain, exporter } };
    },
  });

  return waitCertificate;
}
