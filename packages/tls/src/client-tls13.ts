/**
 * The client's states in TLS 1.3 (RFC 8446, appendix A.1). The server sends:
 * [HelloRetryRequest] ServerHello, EncryptedExtensions, [CertificateRequest] Certificate, CertificateVerify, Finished.
 */

import { equal } from "@tearless/crypto";
import { nameOf, refuse } from "./alerts.ts";
import { Group } from "./algorithms.ts";
import {
  acceptCertificate,
  checkSignature,
  type Identity,
  signedByServer,
  type VerifyChain,
} from "./authentication.ts";
import { agree, checkFinished, type Handshake, type State } from "./handshake.ts";
import { applicationStage, exporter, handshakeStage, trafficCipher, verifyData } from "./key-schedule.ts";
import { bodyOf } from "./message-reader.ts";
import { readAll, readExtension, readExtensions, readNumbers, readUnasked } from "./messages.ts";
import { clientHello, keyShares, type Offer } from "./offer.ts";
import { checkAnswers, chosenProtocol, readServerHello, type ServerHello } from "./server-hello.ts";

/** Leaves room for the other extensions, which share a 16-bit length with it. */
const MAX_COOKIE_SIZE = 32 * 1024;

/** The state after the server's first message. */
export function startTls13(
  handshake: Handshake,
  offer: Offer,
  hello: ServerHello,
  verifyChain: VerifyChain,
): Promise<State> {
  // Appendix D.4: it leads the client's second flight, whichever that is.
  handshake.addChangeCipherSpec();
  return (hello.isRetry ? acceptRetry : acceptHello)(handshake, offer, hello, verifyChain);
}

function checkHello(offer: Offer, { sessionId, extensions, isRetry }: ServerHello): void {
  if (!equal(sessionId, offer.sessionId)) refuse("illegalParameter", "did not echo the session ID");
  checkAnswers(offer, extensions, ["supportedVersions", "keyShare", ...(isRetry ? (["cookie"] as const) : [])]);
}

/** Sections 4.1.4, 4.2.2 and 4.2.8. */
async function acceptRetry(
  handshake: Handshake,
  first: Offer,
  retry: ServerHello,
  verifyChain: VerifyChain,
): Promise<State> {
  checkHello(first, retry);
  const cookie = readExtension(retry.extensions, "cookie", (reader) => reader.vector(2));
  const groupId = readExtension(retry.extensions, "keyShare", (reader) => reader.u16());
  const group = nameOf(Group, groupId);
  if (groupId === undefined ? !cookie : !group || first.keyShares.has(groupId)) {
    refuse("illegalParameter", "asked for a retry that changes nothing, or for a group that was not offered");
  }
  if (cookie && (cookie.length === 0 || cookie.length > MAX_COOKIE_SIZE))
    refuse("decodeError", "sent a cookie of a bad size");

  const offer = { ...first, cookie, keyShares: group ? await keyShares(group) : first.keyShares };
  await handshake.foldFirstHello(retry.suite);
  handshake.add("clientHello", clientHello(offer));
  await handshake.writer.send();
  return {
    serverHello(message) {
      const hello = readServerHello(message);
      if (hello.isRetry) refuse("unexpectedMessage", "asked for a second retry");
      if (hello.suite !== retry.suite) refuse("illegalParameter", "changed its version or cipher suite after a retry");
      return acceptHello(handshake, offer, hello, verifyChain);
    },
  };
}

async function acceptHello(
  handshake: Handshake,
  offer: Offer,
  hello: ServerHello,
  verifyChain: VerifyChain,
): Promise<State> {
  const { reader, writer } = handshake;
  const { suite } = hello;
  checkHello(offer, hello);
  const [groupId, peerKey] =
    readExtension(hello.extensions, "keyShare", (share) => [share.u16(), share.vector(2)] as const) ??
    refuse("missingExtension", "sent no key share");
  const group = nameOf(Group, groupId);
  const ownKey = offer.keyShares.get(groupId);
  if (!group || !ownKey) refuse("illegalParameter", "chose a group for which no key share was sent");

  const secrets = await handshakeStage(suite, await agree(ownKey, peerKey), await handshake.hash(suite));
  writer.cipher = await trafficCipher(suite, secrets.client);
  reader.changeCipher(await trafficCipher(suite, secrets.server));

  let alpn: string | undefined;
  let certificateRequested = false;

  const waitEncryptedExtensions: State = {
    encryptedExtensions(message) {
      const extensions = readAll(bodyOf(message), readExtensions);
      checkAnswers(offer, extensions, ["serverName", "supportedGroups", "alpn"]);
      alpn = chosenProtocol(offer, extensions);
      return waitCertificateOrRequest;
    },
  };

  const waitCertificate: State = {
    certificate: async (message) => waitCertificateVerify(await acceptCertificate(message, suite, verifyChain)),
  };

  const waitCertificateOrRequest: State = {
    ...waitCertificate,
    // Section 4.3.2.
    certificateRequest(message) {
      const body = bodyOf(message);
      if (body.vector(1).length > 0) refuse("illegalParameter", "sent a context with its certificate request");
      const extensions = readUnasked(body, "signatureAlgorithms");
      if (!readExtension(extensions, "signatureAlgorithms", (schemes) => readNumbers(schemes, 2))) {
        refuse("missingExtension", "asked for a certificate and named no signature scheme");
      }
      certificateRequested = true;
      return waitCertificate;
    },
  };

  const waitCertificateVerify = (identity: Identity): State => ({
    // Section 4.4.3.
    async certificateVerify(message) {
      await checkSignature(bodyOf(message), suite, identity, signedByServer(await handshake.hashBeforeLast(suite)));
      return waitFinished(identity);
    },
  });

  const waitFinished = ({ chain }: Identity): State => ({
    async finished(message) {
      checkFinished(message, await verifyData(suite, secrets.server, await handshake.hashBeforeLast(suite)));
      const traffic = await applicationStage(suite, secrets, await handshake.hash(suite));
      reader.changeCipher(await trafficCipher(suite, traffic.server));

      // An empty context and an empty list.
      if (certificateRequested) handshake.add("certificate", new Uint8Array(4));
      handshake.add("finished", await verifyData(suite, secrets.client, await handshake.hash(suite)));
      writer.cipher = await trafficCipher(suite, traffic.client);
      await writer.send();
      return {
        session: { suite, group, alpn, peerCertificates: chain, exporter: exporter(suite, traffic.exporterSecret) },
      };
    },
  });

  return waitEncryptedExtensions;
}
