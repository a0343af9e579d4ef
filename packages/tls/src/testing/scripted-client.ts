/**
 * A client that breaks the rules as a script says. Its Finished covers whatever it really sent, so the server can
 * refuse it only through the one check that the script aims at.
 */

import { type ByteStream, type Bytes, concatAll, messageOf, readToEnd, TorError } from "@tearless/base";
import { digest, generateKeyExchange, randomBytes, toByteString, utf8, Writer } from "@tearless/crypto";
import { CIPHER_SUITES, type CipherSuite } from "../algorithms.ts";
import { Handshake } from "../handshake.ts";
import { applicationStage, handshakeStage, trafficCipher, verifyData } from "../key-schedule.ts";
import { handshakeMessage, readExtension } from "../messages.ts";
import { ContentType } from "../record-cipher.ts";
import type { RecordWriter } from "../record-writer.ts";
import { acceptTls } from "../server/accept.ts";
import type { Credentials } from "../server/credentials.ts";
import { readServerHello } from "../server-hello.ts";
import { type Issued, issue } from "../x509/testing/pki.ts";
import { type Extension, extensionBlock } from "./scripted-server.ts";
import { testWire } from "./wire.ts";

export interface Hello {
  version: number;
  random: Bytes;
  sessionId: Bytes;
  suites: number[];
  compression: number[];
  /** `undefined` leaves even their length out. */
  extensions: Extension[] | undefined;
  trailer: number[];
}

type Edit = (honest: Hello & { extensions: Extension[] }) => Partial<Hello>;
type Send = (writer: RecordWriter, message: Bytes) => unknown;

export interface ClientScript {
  /** Leaves the key share out of the first hello. */
  retry?: boolean;
  /** Changes both hellos. */
  hello?: Edit;
  secondHello?: Edit;
  /** Replaces the body of each hello. */
  helloBody?(honest: Bytes, hasShare: boolean): Bytes;
  /** Each replaces the records of its message. */
  sendHello?: Send;
  sendSecondHello?: Send;
  sendFinished?: Send;
  /** Runs once the application keys are in use. */
  afterwards?(writer: RecordWriter): unknown;
}

export const DATA = "hello, server";
const suite = CIPHER_SUITES[0] as CipherSuite;
const credentials = credentialsOf(await issue());

export function credentialsOf({ der, privateKey }: Issued): Credentials {
  return { chain: [der], privateKey: new Uint8Array(privateKey.export({ type: "pkcs8", format: "der" })) };
}

export function keyShares(...shares: [group: number, key: Iterable<number>][]): Extension {
  return [51, extensionBlock(shares)];
}

function helloBody({ version, random, sessionId, suites, compression, extensions, trailer }: Hello): Bytes {
  const body = new Writer().u16(version).bytes(random).vector(1, sessionId);
  body.vector(2, Uint8Array.from(suites.flatMap((id) => [id >> 8, id]))).vector(1, Uint8Array.from(compression));
  if (extensions) body.bytes(extensionBlock(extensions));
  return body.bytes(Uint8Array.from(trailer)).finish();
}

async function act({ reader, writer }: Handshake, script: ClientScript, seen: string[]): Promise<void> {
  const key = await generateKeyExchange("X25519");
  const [random, sessionId] = [randomBytes(32), randomBytes(32)];
  let transcript: Bytes[] = [];
  const hash = () => digest(suite.hash, concatAll(transcript));

  async function send(message: Bytes, how: Send = () => writer.add(ContentType.handshake, message)) {
    transcript.push(message);
    await how(writer, message);
    await writer.send();
  }

  async function receive() {
    for (;;) {
      const message = await reader.next();
      seen.push(message.name);
      if (message.name === "changeCipherSpec") continue;
      transcript.push(message.bytes);
      return message;
    }
  }

  function hello(hasShare: boolean, ...edits: (Edit | undefined)[]): Bytes {
    const extensions: Extension[] = [
      [43, [2, 3, 4]],
      [10, [0, 4, 0, 29, 0, 23]],
      [13, [0, 2, 4, 3]],
      hasShare ? keyShares([29, key.publicKey]) : keyShares(),
    ];
    const fields = {
      version: 0x0303,
      random,
      sessionId,
      suites: [suite.id],
      compression: [0],
      extensions,
      trailer: [],
    };
    for (const edit of edits) Object.assign(fields, edit?.(fields));
    const body = helloBody(fields);
    return handshakeMessage("clientHello", script.helloBody?.(body, hasShare) ?? body);
  }

  await send(hello(!script.retry, script.hello), script.sendHello);
  let answer = readServerHello(await receive());
  if (answer.isRetry) {
    transcript = [
      handshakeMessage("messageHash", await digest(suite.hash, transcript[0] as Bytes)),
      ...transcript.slice(1),
    ];
    await send(hello(true, script.hello, script.secondHello), script.sendSecondHello);
    answer = readServerHello(await receive());
  }
  const share = readExtension(answer.extensions, "keyShare", (entry) => entry.u16() && entry.vector(2)) as Bytes;
  const secrets = await handshakeStage(suite, (await key.agree(share)) as Bytes, await hash());
  reader.changeCipher(await trafficCipher(suite, secrets.server));
  writer.cipher = await trafficCipher(suite, secrets.client);
  while ((await receive()).name !== "finished");
  const traffic = await applicationStage(suite, secrets, await hash());
  reader.changeCipher(await trafficCipher(suite, traffic.server));
  await send(handshakeMessage("finished", await verifyData(suite, secrets.client, await hash())), script.sendFinished);
  writer.cipher = await trafficCipher(suite, traffic.client);
  await script.afterwards?.(writer);
  writer.add(ContentType.applicationData, utf8(DATA));
  writer.add(ContentType.alert, Uint8Array.of(1, 0));
  await writer.send();
  await receive();
}

/** Runs the server to the end of a connection, and reports what came of it. */
export async function serverOutcome(transport: ByteStream) {
  const outcome: { connected: boolean; data?: string; code?: string; message?: string } = { connected: false };
  try {
    const connection = await acceptTls(transport, credentials);
    outcome.connected = true;
    outcome.data = toByteString(await readToEnd(connection, 1000, "The data"));
  } catch (error) {
    if (!(error instanceof TorError)) throw error;
    Object.assign(outcome, { code: error.code, message: error.message });
  }
  return outcome;
}

/** `alert` is the fatal one that the server sent, and `seen` names its other messages. */
export async function playClient(script: ClientScript) {
  const wire = testWire();
  const seen: string[] = [];
  const alert = act(new Handshake(wire.far), script, seen)
    .catch((error) => /the alert (\w+)/.exec(messageOf(error))?.[1])
    .finally(wire.far.close);
  return { ...(await serverOutcome(wire.near)), alert: await alert, seen, wire };
}
