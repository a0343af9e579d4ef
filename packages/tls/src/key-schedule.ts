/** The key schedule of TLS 1.3, without pre-shared keys (RFC 8446, section 7). It serves either end. */

import type { Bytes } from "@tearless/base";
import { digest, hkdfExpand, hmac, utf8, Writer } from "@tearless/crypto";
import type { CipherSuite } from "./algorithms.ts";
import { type RecordCipher, recordCipher } from "./record-cipher.ts";

const EMPTY = new Uint8Array(0);

export interface Pair<T> {
  readonly client: T;
  readonly server: T;
}

/** One stage of the schedule: its own secret, and each side's traffic secret. */
export interface Stage extends Pair<Bytes> {
  readonly secret: Bytes;
}

export type Exporter = (label: string, context: Bytes, length: number) => Promise<Bytes>;

function expandLabel(
  suite: CipherSuite,
  secret: Bytes,
  label: string,
  context: Bytes = EMPTY,
  length = suite.hashLength,
): Promise<Bytes> {
  const info = new Writer()
    .u16(length)
    .vector(1, utf8(`tls13 ${label}`))
    .vector(1, context);
  return hkdfExpand(suite.hash, secret, info.finish(), length);
}

/** Derive-Secret over no messages. */
async function derive(suite: CipherSuite, secret: Bytes, label: string): Promise<Bytes> {
  return expandLabel(suite, secret, label, await digest(suite.hash, EMPTY));
}

async function nextStage(
  suite: CipherSuite,
  previous: Bytes,
  input: Bytes,
  name: string,
  transcriptHash: Bytes,
): Promise<Stage> {
  const secret = await hmac(suite.hash, await derive(suite, previous, "derived"), input);
  const [client, server] = await Promise.all([
    expandLabel(suite, secret, `c ${name} traffic`, transcriptHash),
    expandLabel(suite, secret, `s ${name} traffic`, transcriptHash),
  ]);
  return { secret, client, server };
}

/** `transcriptHash` runs through the ServerHello. */
export async function handshakeStage(suite: CipherSuite, sharedSecret: Bytes, transcriptHash: Bytes): Promise<Stage> {
  const earlySecret = await hmac(suite.hash, EMPTY, new Uint8Array(suite.hashLength));
  return nextStage(suite, earlySecret, sharedSecret, "hs", transcriptHash);
}

/** `transcriptHash` runs through the server's Finished. */
export async function applicationStage(
  suite: CipherSuite,
  handshake: Stage,
  transcriptHash: Bytes,
): Promise<Stage & { exporterSecret: Bytes }> {
  const stage = await nextStage(suite, handshake.secret, new Uint8Array(suite.hashLength), "ap", transcriptHash);
  return { ...stage, exporterSecret: await expandLabel(suite, stage.secret, "exp master", transcriptHash) };
}

/** Sections 7.2 and 7.3. */
export async function trafficCipher(suite: CipherSuite, secret: Bytes): Promise<RecordCipher> {
  const [key, iv] = await Promise.all([
    expandLabel(suite, secret, "key", EMPTY, suite.keyLength),
    expandLabel(suite, secret, "iv", EMPTY, 12),
  ]);
  const cipher = await recordCipher(suite, key, iv);
  cipher.next = async () => trafficCipher(suite, await expandLabel(suite, secret, "traffic upd"));
  return cipher;
}

/** Section 4.4.4. */
export async function verifyData(suite: CipherSuite, trafficSecret: Bytes, transcriptHash: Bytes): Promise<Bytes> {
  return hmac(suite.hash, await expandLabel(suite, trafficSecret, "finished"), transcriptHash);
}

/** Section 7.5. */
export function exporter(suite: CipherSuite, exporterSecret: Bytes): Exporter {
  return async (label, context, length) =>
    expandLabel(
      suite,
      await derive(suite, exporterSecret, label),
      "exporter",
      await digest(suite.hash, context),
      length,
    );
}
