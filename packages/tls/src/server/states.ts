/**
 * The server's states in TLS 1.3 (RFC 8446, appendix A.2). The client sends:
 * ClientHello, [ClientHello, after a HelloRetryRequest] Finished.
 */

import type { Bytes } from "@tearless/base";
import { type Curve, fromHex, generateKeyExchange, randomBytes } from "@tearless/crypto";
import { refuse } from "../alerts.ts";
import { CIPHER_SUITES, type CipherSuite, Group } from "../algorithms.ts";
import { signedByServer } from "../authentication.ts";
import { agree, checkFinished, type State } from "../handshake.ts";
import { applicationStage, exporter, handshakeStage, trafficCipher, verifyData } from "../key-schedule.ts";
import { type Content, VersionNumber, writeExtensions } from "../messages.ts";
import { RETRY_RANDOM } from "../server-hello.ts";
import { type ClientHello, checkSecondHello, readClientHello } from "./client-hello.ts";
import { type Credentials, chooseSigner, type Signer } from "./credentials.ts";
import type { ServerHandshake } from "./server-handshake.ts";

interface Choice {
  readonly suite: CipherSuite;
  readonly group: Curve;
  readonly signer: Signer;
  readonly chain: readonly Bytes[];
}

/** Section 4.1.1, by our own order of preference, except that a group with a key share saves a round trip. */
async function choose(hello: ClientHello, credentials: Credentials): Promise<Choice> {
  const suite =
    CIPHER_SUITES.find(({ id, version }) => version === "1.3" && hello.suites.includes(id)) ??
    refuse("handshakeFailure", "offers neither AES-GCM nor ChaCha20", "tls-unsupported");
  const common = (Object.keys(Group) as Curve[]).filter((name) => hello.groups.includes(Group[name]));
  const group =
    common.find((name) => hello.shares.has(Group[name])) ??
    common[0] ??
    refuse("handshakeFailure", "offers none of X25519, P-256 and P-384", "tls-unsupported");
  return { suite, group, signer: await chooseSigner(credentials, hello.schemes), chain: credentials.chain };
}

/** Sections 4.1.3 and 4.1.4. Without a public key it is a HelloRetryRequest. */
function serverHello({ sessionId }: ClientHello, { suite, group }: Choice, publicKey?: Bytes): Content {
  return (writer) => {
    writer.u16(VersionNumber["1.2"]).bytes(publicKey ? randomBytes(32) : fromHex(RETRY_RANDOM));
    writeExtensions(writer.vector(1, sessionId).u16(suite.id).u8(0), {
      supportedVersions: (w) => w.u16(VersionNumber["1.3"]),
      keyShare: (w) => (publicKey ? w.u16(Group[group]).vector(2, publicKey) : w.u16(Group[group])),
    });
  };
}

export function waitClientHello(handshake: ServerHandshake, credentials: Credentials): State {
  return {
    async clientHello(message) {
      const hello = readClientHello(message);
      handshake.reader.version = "1.3";
      handshake.reader.expectRecordBoundary();
      const choice = await choose(hello, credentials);
      const share = hello.shares.get(Group[choice.group]);
      return share ? answer(handshake, hello, choice, share, { isFirst: true }) : askForRetry(handshake, hello, choice);
    },
  };
}

/** Appendix D.4: it follows our first message, if the client showed by a session ID that it wants one. */
function pleaseMiddleboxes(handshake: ServerHandshake, hello: ClientHello): void {
  if (hello.sessionId.length > 0) handshake.addChangeCipherSpec();
}

async function askForRetry(handshake: ServerHandshake, first: ClientHello, choice: Choice): Promise<State> {
  handshake.add("serverHello", serverHello(first, choice));
  pleaseMiddleboxes(handshake, first);
  await handshake.foldFirstHello(choice.suite);
  if (first.hasEarlyData) handshake.skipEarlyData();
  await handshake.writer.send();
  return {
    clientHello(message) {
      const second = readClientHello(message);
      handshake.reader.expectRecordBoundary();
      const share = checkSecondHello(first, second, Group[choice.group]);
      return answer(handshake, second, choice, share, { isFirst: false });
    },
  };
}

/** Sends ServerHello, EncryptedExtensions, Certificate, CertificateVerify and Finished. */
async function answer(
  handshake: ServerHandshake,
  hello: ClientHello,
  choice: Choice,
  share: Bytes,
  { isFirst }: { isFirst: boolean },
): Promise<State> {
  const { reader, writer } = handshake;
  const { suite, group, signer, chain } = choice;
  const ownKey = await generateKeyExchange(group);
  const sharedSecret = await agree(ownKey, share);
  handshake.add("serverHello", serverHello(hello, choice, ownKey.publicKey));
  if (isFirst) pleaseMiddleboxes(handshake, hello);

  const secrets = await handshakeStage(suite, sharedSecret, await handshake.hash(suite));
  writer.cipher = await trafficCipher(suite, secrets.server);
  reader.changeCipher(await trafficCipher(suite, secrets.client));
  if (hello.hasEarlyData) handshake.skipEarlyData(await trafficCipher(suite, secrets.client));

  handshake.add("encryptedExtensions", (w) => writeExtensions(w, {}));
  // Section 4.4.2: an empty context, and no extensions on any certificate.
  handshake.add("certificate", (w) =>
    w.u8(0).vector(3, (list) => {
      for (const certificate of chain) list.vector(3, certificate).u16(0);
    }),
  );
  const signature = await signer.sign(signedByServer(await handshake.hash(suite)));
  handshake.add("certificateVerify", (w) => w.u16(signer.scheme).vector(2, signature));
  handshake.add("finished", await verifyData(suite, secrets.server, await handshake.hash(suite)));

  const transcriptHash = await handshake.hash(suite);
  const traffic = await applicationStage(suite, secrets, transcriptHash);
  // Section 4.4.4: even an alert goes under the new key from here on.
  writer.cipher = await trafficCipher(suite, traffic.server);
  await writer.send();

  return {
    async finished(message) {
      checkFinished(message, await verifyData(suite, secrets.client, transcriptHash));
      reader.changeCipher(await trafficCipher(suite, traffic.client));
      handshake.finish();
      const exportKey = exporter(suite, traffic.exporterSecret);
      return { session: { suite, group, alpn: undefined, peerCertificates: [], exporter: exportKey } };
    },
  };
}
