/** Turns records into messages: joins handshake fragments, acts on alerts, and bounds what carries no data. */

import type { Bytes } from "@tearless/base";
import { Reader } from "@tearless/crypto";
import { Alert, AlertLevel, nameOf, peerAlertError, refuse } from "./alerts.ts";
import type { Version } from "./algorithms.ts";
import { HandshakeType } from "./messages.ts";
import { ContentType, type RecordCipher } from "./record-cipher.ts";
import type { RecordReader, TlsRecord } from "./record-reader.ts";

const MAX_MESSAGE_SIZE = 128 * 1024;
/** How many messages, warnings and empty records may come in a row with no application data. */
const MAX_WITHOUT_DATA = 32;

export interface Message {
  readonly name: keyof typeof HandshakeType | "changeCipherSpec" | "applicationData" | "closeNotify";
  /** For a handshake message, with its header. */
  readonly bytes: Bytes;
}

/** A reader of a handshake message's body. */
export function bodyOf({ name, bytes }: Message): Reader {
  return new Reader(bytes.subarray(4), `The TLS peer's ${name} message`, "tls-protocol");
}

export class MessageReader {
  readonly records: RecordReader;
  /** Unknown until the hello has been read. */
  version: Version | undefined;
  /** What is left of the last handshake record. */
  #fragment: Bytes = new Uint8Array(0);
  /** A header, and then its whole message. Kept apart, one-byte fragments would take far more than the limit. */
  #partial: Bytes = new Uint8Array(4);
  #filled = 0;
  #withoutData = 0;

  constructor(records: RecordReader) {
    this.records = records;
  }

  /** RFC 8446, section 5.1: what was read under one key must not count as read under the next. */
  changeCipher(cipher: RecordCipher): void {
    this.expectRecordBoundary();
    this.records.cipher = cipher;
  }

  expectRecordBoundary(): void {
    if (this.#filled + this.#fragment.length > 0)
      refuse("unexpectedMessage", "sent handshake bytes where a record had to end");
  }

  /** Waits for the next message. */
  async next(): Promise<Message> {
    for (;;) {
      const message = this.take();
      if (message) return message;
      if (!(await this.records.openBatch())) await this.records.receive();
    }
  }

  /** The next message among the records that are open already. */
  take(): Message | undefined {
    for (;;) {
      let message = this.#takeHandshake();
      if (!message) {
        const record = this.records.take();
        if (!record) return undefined;
        if (record.type === ContentType.handshake && record.content.length > 0) {
          this.#fragment = record.content;
          continue;
        }
        message = this.#interpret(record);
      }
      if (message?.name === "applicationData" && message.bytes.length > 0) this.#withoutData = 0;
      else if (++this.#withoutData > MAX_WITHOUT_DATA)
        refuse("unexpectedMessage", "sent too many messages with no data");
      if (message) return message;
    }
  }

  #takeHandshake(): Message | undefined {
    for (;;) {
      const bytes = this.#partial;
      const part = this.#fragment.subarray(0, bytes.length - this.#filled);
      if (part.length === 0) return undefined;
      bytes.set(part, this.#filled);
      this.#filled += part.length;
      this.#fragment = this.#fragment.subarray(part.length);
      if (this.#filled < bytes.length) return undefined;

      const [type, high = 0, middle = 0, low = 0] = bytes;
      const length = 4 + ((high << 16) | (middle << 8) | low);
      const name = nameOf(HandshakeType, type) ?? refuse("unexpectedMessage", `sent a message of unknown type ${type}`);
      if (length > MAX_MESSAGE_SIZE) refuse("illegalParameter", `sent a ${name} message that is too long`);
      if (length === bytes.length) {
        [this.#partial, this.#filled] = [new Uint8Array(4), 0];
        return { name, bytes };
      }
      this.#partial = new Uint8Array(length);
      this.#partial.set(bytes);
    }
  }

  /** `undefined` for a record that is to be skipped. */
  #interpret({ type, content: bytes }: TlsRecord): Message | undefined {
    // RFC 8446, section 5.4: an empty alert is unexpected, not malformed.
    if (type === ContentType.alert && bytes.length > 0) return this.#interpretAlert(bytes);
    this.expectRecordBoundary();
    if (type === ContentType.applicationData && this.records.cipher) return { name: "applicationData", bytes };
    if (type === ContentType.changeCipherSpec && bytes.length === 1 && bytes[0] === 1) {
      return { name: "changeCipherSpec", bytes };
    }
    return refuse("unexpectedMessage", `sent an unexpected record of type ${type}`);
  }

  #interpretAlert(bytes: Bytes): Message | undefined {
    if (bytes.length !== 2) refuse("decodeError", "sent a malformed alert");
    const [level, description = 0] = bytes;
    // RFC 8446, section 6: in TLS 1.3 the level means nothing, and user_canceled is the only warning.
    const isWarning = this.version === "1.3" ? description === Alert.userCanceled : level === AlertLevel.warning;
    if (description !== Alert.closeNotify && !isWarning) throw peerAlertError(description);
    this.expectRecordBoundary();
    return description === Alert.closeNotify ? { name: "closeNotify", bytes } : undefined;
  }
}
