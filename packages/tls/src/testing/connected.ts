/** The two ends of a connection with no handshake, from made-up secrets. */

import type { ByteStream } from "@tearless/base";
import type { CipherSuite } from "../algorithms.ts";
import { establish } from "../connection.ts";
import { Handshake } from "../handshake.ts";
import { exporter, trafficCipher } from "../key-schedule.ts";
import { masterSecret } from "../master-secret.ts";

const secret = new Uint8Array(32).fill(1);
const random = { client: new Uint8Array(32).fill(2), server: new Uint8Array(32).fill(3) };

/** One end's bare record layer. */
export async function keyedEnd(transport: ByteStream, suite: CipherSuite, role: "client" | "server") {
  const ciphers =
    suite.version === "1.2"
      ? (await masterSecret(suite, secret, random, undefined)).ciphers
      : { client: await trafficCipher(suite, random.client), server: await trafficCipher(suite, random.server) };
  const end = new Handshake(transport);
  end.reader.version = suite.version;
  end.reader.changeCipher(ciphers[role === "client" ? "server" : "client"]);
  end.writer.cipher = ciphers[role];
  return end;
}

export function connectionOver(transport: ByteStream, suite: CipherSuite, end: Handshake) {
  const session = { suite, alpn: undefined, peerCertificates: [], exporter: exporter(suite, secret) };
  return establish(transport, end, { ...session, group: "X25519" });
}
