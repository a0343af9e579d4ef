/** A connection after its handshake: application data, key updates and closing. */

import { ByteQueue, type ByteStream, type Bytes, closedError, TorError } from "@tearless/base";
import { utf8 } from "@tearless/crypto";
import { refuse } from "./alerts.ts";
import type { Handshake, Session } from "./handshake.ts";
import { bodyOf, type Message } from "./message-reader.ts";
import { handshakeMessage, readAll, readUnasked } from "./messages.ts";
import { ContentType, MAX_CONTENT_SIZE } from "./record-cipher.ts";

/** How many records one key may seal. RFC 8446, section 5.5, allows AES-GCM 2^24.5. */
export const RECORDS_PER_KEY = 2 ** 24;

export interface TlsConnection extends ByteStream {
  readonly version: "1.2" | "1.3";
  /** As IANA spells it, such as `TLS_AES_128_GCM_SHA256`. */
  readonly cipherSuite: string;
  /** `X25519`, `P-256` or `P-384`. */
  readonly group: string;
  readonly alpn: string | undefined;
  /** In DER, as they were sent. The peer has proved that it holds the key of the first. */
  readonly peerCertificates: readonly Bytes[];
  /** RFC 8446, section 7.5, and RFC 5705. It fails in TLS 1.2 without the extended master secret. */
  exportKeyingMaterial(label: string, context: Bytes, length: number): Promise<Bytes>;
}

/** RFC 8446, section 4.6.1. Only its form is checked: resuming would link one connection to the next. */
function dropTicket(message: Message): void {
  const body = bodyOf(message);
  // The lifetime, the mask for its age, and the nonce.
  body.bytes(8);
  body.vector(1);
  if (body.vector(2).length === 0) body.fail("holds no ticket");
  readUnasked(body);
}

export function establish(
  transport: ByteStream,
  { reader, writer }: Pick<Handshake, "reader" | "writer">,
  session: Session,
): TlsConnection {
  const { records } = reader;
  const received = new ByteQueue();
  const unsent = new ByteQueue();
  /** The send that will carry `unsent`. Writes that come while an earlier one is being sealed share it. */
  let nextSend: Promise<void> | undefined;
  /** A flag, not a queue: one KeyUpdate ahead of our next data answers all requests (RFC 8446, section 4.6.3). */
  let updateRequested = false;
  /** Set once the connection is over. Writes fail with the error, and reads too unless the peer closed cleanly. */
  let end: { error: unknown; clean?: boolean } | undefined;

  function close(reason?: unknown): void {
    received.clear();
    const wasOpen = !end;
    if (!end || end.clean) end = { error: reason ?? closedError() };
    if (!wasOpen) return;
    if (reason === undefined) void writer.close("closeNotify");
    else transport.close(reason);
  }

  async function acceptControl(message: Message): Promise<void> {
    const { name } = message;
    const { cipher } = records;
    if (name === "closeNotify") {
      end = { error: closedError(), clean: true };
      void writer.close("closeNotify");
    } else if (name === "keyUpdate" && cipher?.next) {
      const request = readAll(bodyOf(message), (body) => body.u8());
      if (request > 1) refuse("illegalParameter", "sent an invalid KeyUpdate");
      updateRequested ||= request === 1;
      reader.changeCipher(await cipher.next());
    } else if (name === "helloRequest" && reader.version === "1.2") {
      refuse(
        "noRenegotiation",
        "asked to renegotiate, perhaps for a client certificate; Tearless never does",
        "tls-unsupported",
      );
    } else if (name === "newSessionTicket" && reader.version === "1.3") dropTicket(message);
    else refuse("unexpectedMessage", `sent ${name} after the handshake`);
  }

  async function read(): Promise<Bytes | undefined> {
    try {
      while (!end) {
        const message = reader.take();
        if (message?.name === "applicationData") received.push(message.bytes);
        else if (message) await acceptControl(message);
        else if (await records.openBatch()) continue;
        else if (received.length > 0) return received.take();
        else if (!end) await records.receive();
      }
    } catch (error) {
      if (!end) void writer.fail(error);
      end ??= { error };
    }
    if (received.length > 0) return received.take();
    if (end.clean) return undefined;
    throw end.error;
  }

  async function sealUnsent(): Promise<void> {
    nextSend = undefined;
    const data = unsent.take();
    const { cipher } = writer;
    if (cipher && (updateRequested || cipher.sequence + data.length / MAX_CONTENT_SIZE > RECORDS_PER_KEY - 1)) {
      if (!cipher.next) {
        const error = new TorError("too-large", "This TLS 1.2 connection has used up its key. Open a new one.");
        end ??= { error };
        transport.close(error);
        throw error;
      }
      updateRequested = false;
      writer.add(ContentType.handshake, handshakeMessage("keyUpdate", Uint8Array.of(0)));
      writer.cipher = await cipher.next();
    }
    writer.add(ContentType.applicationData, data);
  }

  return {
    version: session.suite.version,
    cipherSuite: session.suite.name,
    group: session.group,
    alpn: session.alpn,
    peerCertificates: session.peerCertificates,
    read,
    close,
    async write(chunk) {
      if (end) throw end.error;
      if (chunk.length === 0) return;
      unsent.push(chunk);
      nextSend ??= writer.send(sealUnsent);
      return nextSend;
    },
    async exportKeyingMaterial(label, context, length) {
      // RFC 8446, section 6: the secrets of a failed connection are not to be used.
      if (end && !end.clean) throw end.error;
      // The bounds of HKDF-Expand-Label with SHA-256, and of the context in RFC 5705.
      if (
        !label ||
        utf8(label).length > 249 ||
        context.length > 0xffff ||
        !(Number.isInteger(length) && length > 0 && length <= 255 * 32)
      ) {
        throw new TorError(
          "bad-argument",
          "The exporter takes a label of 1 to 249 bytes and a context under 64 KiB, and makes 1 to 8160 bytes.",
        );
      }
      return session.exporter(label, context, length);
    },
  };
}
