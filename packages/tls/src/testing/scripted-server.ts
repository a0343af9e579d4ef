/**
 * A server that breaks the rules as a script says. It signs, and computes its Finished, over whatever it really sent,
 * so the client can refuse it only through the one check that the script aims at.
 */

import { constants, sign } from "node:crypto";
import { type Bytes, concat, concatAll, messageOf } from "@tearless/base";
import { type Curve, digest, generateKeyExchange, Reader, randomBytes, utf8, Writer } from "@tearless/crypto";
import { Alert, nameOf } from "../alerts.ts";
import { CIPHER_SUITES, type CipherSuite, Group, SIGNATURE_SCHEMES, type Version } from "../algorithms.ts";
import type { TlsOptions } from "../client.ts";
import { Handshake } from "../handshake.ts";
import { applicationStage, handshakeStage, type Stage, trafficCipher, verifyData } from "../key-schedule.ts";
import { type MasterSecret, masterSecret } from "../master-secret.ts";
import { bodyOf } from "../message-reader.ts";
import { type Content, type HandshakeType, handshakeMessage, readExtensions } from "../messages.ts";
import { ContentType } from "../record-cipher.ts";
import type { RecordWriter } from "../record-writer.ts";
import { type Issued, issue } from "../x509/testing/pki.ts";
import { GREETING, outcomeOf } from "./outcome.ts";
import { testWire } from "./wire.ts";

export type Step = keyof typeof HandshakeType | "retry" | "changeCipherSpec";
export type Extension = [type: number, content: Iterable<number>];

export interface Hello {
  version: number;
  random: Bytes;
  sessionId: Bytes;
  suite: number;
  compression: number;
  extensions: Extension[];
}

export interface Script {
  version: Version;
  /** Messages by name, and functions that add records of their own. */
  flight?: (Step | ((writer: RecordWriter) => void))[];
  /** Replaces the body of a message. */
  bodies?: Partial<Record<Step, (honest: Bytes) => Content>>;
  /** Replaces the records of a message. */
  framing?: Partial<Record<Step, (writer: RecordWriter, message: Bytes) => void>>;
  hello?(honest: Hello, client: ClientHello): Partial<Hello>;
  retry?(honest: Hello): Partial<Hello>;
  group?: Curve;
  /** Replaces the server's ephemeral public key. */
  share?: Bytes;
  chain?: Issued[];
  signer?: Issued;
  scheme?: number;
  signed?(honest: Bytes): Bytes;
  client?: Partial<TlsOptions>;
}

export const FLIGHTS = {
  "1.3": ["serverHello", "encryptedExtensions", "certificate", "certificateVerify", "finished"],
  "1.2": ["serverHello", "certificate", "serverKeyExchange", "serverHelloDone", "changeCipherSpec", "finished"],
} satisfies Record<Version, Step[]>;

const EMPTY = new Uint8Array(0);
const defaultLeaf = await issue();

export function extensionBlock(extensions: Extension[]): Bytes {
  const list = new Writer();
  for (const [type, content] of extensions) list.u16(type).vector(2, Uint8Array.from(content));
  return new Writer().vector(2, list.finish()).finish();
}

function helloBody({ version, random, sessionId, suite, compression, extensions }: Hello): Bytes {
  const fields = new Writer().u16(version).bytes(random).vector(1, sessionId).u16(suite).u8(compression);
  return fields.bytes(extensionBlock(extensions)).finish();
}

export interface ClientHello {
  bytes: Bytes;
  random: Bytes;
  sessionId: Bytes;
  extensions: Map<number, Bytes>;
  shares: Map<number, Bytes>;
}

async function receiveHello({ reader }: Handshake): Promise<ClientHello> {
  let message = await reader.next();
  if (message.name === "changeCipherSpec") message = await reader.next();
  const body = bodyOf(message);
  const [, random, sessionId] = [body.u16(), body.bytes(32), body.vector(1), body.vector(2), body.vector(1)] as const;
  const extensions = new Map([...readExtensions(body)].map(([type, content]) => [type, content.rest()]));
  const shares = new Map<number, Bytes>();
  const list = new Reader(extensions.get(51) ?? EMPTY, "The key shares").nested(2);
  while (list.remaining > 0) shares.set(list.u16(), list.vector(2));
  return { bytes: message.bytes, random, sessionId, extensions, shares };
}

async function serve(peer: Handshake, script: Script, hellos: ClientHello[]): Promise<void> {
  const { reader, writer } = peer;
  const { version, group = "X25519", chain = [defaultLeaf], signer = chain[0] ?? defaultLeaf } = script;
  const { flight = FLIGHTS[version] } = script;
  const modern = version === "1.3";
  const rsa = signer.privateKey.asymmetricKeyType === "rsa";
  const suite = CIPHER_SUITES.find(({ id }) => id === (modern ? 0x1301 : rsa ? 0xc02f : 0xc02b)) as CipherSuite;
  const ephemeral = await generateKeyExchange(group);
  const share = script.share ?? ephemeral.publicKey;
  const groupId = [0, Group[group]];
  let client = await receiveHello(peer);
  hellos.push(client);
  let transcript = [client.bytes];
  let random = randomBytes(32);
  let stage: Stage | undefined;
  let master: MasterSecret | undefined;
  let nextReadCipher = async (): Promise<void> => {};

  const hash = () => digest(suite.hash, concatAll(transcript));
  const agree = async (key: Bytes | undefined) => (await ephemeral.agree(key ?? EMPTY)) ?? EMPTY;
  const hello = (fields: Partial<Hello>, edit: Script["hello"]): Bytes => {
    const honest = {
      version: 0x0303,
      random,
      sessionId: client.sessionId,
      suite: suite.id,
      compression: 0,
      extensions: [],
      ...fields,
    };
    const edited = { ...honest, ...edit?.(honest, client) };
    if (!fields.random) random = edited.random;
    return helloBody(edited);
  };
  const signature = (data: Bytes): Bytes => {
    const { scheme = rsa ? 0x0804 : 0x0403, signed = (honest) => honest } = script;
    const { type, hash = "SHA-1" } = SIGNATURE_SCHEMES.find(({ id }) => id === scheme) ?? {};
    const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
    const key = { key: signer.privateKey, ...(rsa && type === "rsa-pss" && pss) };
    return new Writer()
      .u16(scheme)
      .vector(2, sign(hash.replace("-", ""), signed(data), key))
      .finish();
  };

  const bodies: Partial<Record<Step, () => Bytes | Promise<Bytes>>> = {
    retry: async () =>
      hello(
        {
          random: await digest("SHA-256", utf8("HelloRetryRequest")),
          extensions: [
            [43, [3, 4]],
            [51, groupId],
          ],
        },
        script.retry,
      ),
    serverHello: () =>
      hello(
        modern
          ? {
              extensions: [
                [43, [3, 4]],
                [51, [...groupId, 0, share.length, ...share]],
              ],
            }
          : {
              sessionId: EMPTY,
              extensions: [
                [0xff01, [0]],
                [23, []],
              ],
            },
        script.hello,
      ),
    encryptedExtensions: () => extensionBlock([]),
    certificateRequest: () =>
      modern ? concat(Uint8Array.of(0), extensionBlock([[13, [0, 2, 4, 3]]])) : Uint8Array.of(1, 64, 0, 2, 4, 3, 0, 0),
    certificate() {
      const list = new Writer();
      for (const { der } of chain) list.vector(3, der).bytes(modern ? extensionBlock([]) : EMPTY);
      return new Writer()
        .bytes(new Uint8Array(modern ? 1 : 0))
        .vector(3, list.finish())
        .finish();
    },
    certificateVerify: async () =>
      signature(concat(utf8(`${" ".repeat(64)}TLS 1.3, server CertificateVerify\0`), await hash())),
    serverKeyExchange() {
      const parameters = Uint8Array.of(3, ...groupId, share.length, ...share);
      return concat(parameters, signature(concat(client.random, random, parameters)));
    },
    finished: async () =>
      stage
        ? verifyData(suite, stage.server, await hash())
        : (master?.verifyData("server", await hash()) ?? new Uint8Array(12)),
  };

  /** What follows the first time that a message is sent. Finished changes keys the last time. */
  const sequels: Partial<Record<Step, () => Promise<void>>> = {
    async retry() {
      transcript = [handshakeMessage("messageHash", await digest(suite.hash, client.bytes)), ...transcript.slice(1)];
      await writer.send();
      client = await receiveHello(peer);
      hellos.push(client);
      transcript.push(client.bytes);
    },
    async serverHello() {
      if (!modern) return;
      stage = await handshakeStage(suite, await agree(client.shares.get(Group[group])), await hash());
      writer.cipher = await trafficCipher(suite, stage.server);
      reader.changeCipher(await trafficCipher(suite, stage.client));
    },
    async serverHelloDone() {
      if (modern) return;
      await writer.send();
      for (let name = ""; name !== "finished"; ) {
        const message = await reader.next();
        name = message.name;
        if (name !== "changeCipherSpec") transcript.push(message.bytes);
        else if (master) reader.changeCipher(master.ciphers.client);
        if (name !== "clientKeyExchange") continue;
        const sharedSecret = await agree(bodyOf(message).vector(1));
        master = await masterSecret(suite, sharedSecret, { client: client.random, server: random }, await hash());
      }
    },
    async finished() {
      if (!stage) return;
      const traffic = await applicationStage(suite, stage, await hash());
      writer.cipher = await trafficCipher(suite, traffic.server);
      nextReadCipher = async () => reader.changeCipher(await trafficCipher(suite, traffic.client));
    },
  };

  for (const [index, step] of flight.entries()) {
    if (typeof step === "function") step(writer);
    else if (step === "changeCipherSpec") {
      const { cipher } = writer;
      writer.cipher = undefined;
      peer.addChangeCipherSpec();
      writer.cipher = cipher ?? master?.ciphers.server;
    } else {
      const honest = (await bodies[step]?.()) ?? EMPTY;
      const message = handshakeMessage(
        step === "retry" ? "serverHello" : step,
        script.bodies?.[step]?.(honest) ?? honest,
      );
      transcript.push(message);
      const frame = script.framing?.[step] ?? (() => writer.add(ContentType.handshake, message));
      frame(writer, message);
      if (index === (step === "finished" ? flight.lastIndexOf(step) : flight.indexOf(step))) await sequels[step]?.();
    }
  }
  writer.add(ContentType.applicationData, utf8(GREETING));
  writer.add(ContentType.alert, Uint8Array.of(1, 0));
  await writer.send();
  for (let name = ""; name !== "closeNotify"; ) {
    name = (await reader.next()).name;
    if (name === "finished") await nextReadCipher();
  }
}

/** Plays the script against the client. `alert` is the one that the client sent, if it was fatal. */
export async function play(script: Script) {
  const wire = testWire();
  const hellos: ClientHello[] = [];
  const served = serve(new Handshake(wire.far), script, hellos)
    .catch((error) => /the alert (\w+)/.exec(messageOf(error))?.[1])
    .finally(wire.far.close);
  const outcome = await outcomeOf(wire.near, script.client);
  const last = wire.sent.at(-1) ?? EMPTY;
  const inClear = last.subarray(-7, -1).join() === "21,3,3,0,2,2" ? nameOf(Alert, last.at(-1)) : undefined;
  const sealed = await served;
  return { ...outcome, hellos, wire, alert: inClear?.replace(/[A-Z]/g, "_$&").toLowerCase() ?? sealed ?? undefined };
}
