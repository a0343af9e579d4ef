/** Cuts a byte stream into records and opens them, many at a time. It serves either end of a connection. */

import { ByteQueue, type ByteStream, type Bytes, TorError } from "@tearless/base";
import { refuse } from "./alerts.ts";
import { ContentType, HEADER_LENGTH, MAX_CONTENT_SIZE, type RecordCipher } from "./record-cipher.ts";

/** RFC 8446, section 5.2. The AEAD suites of TLS 1.2 add less than that. */
export const MAX_BODY_SIZE = MAX_CONTENT_SIZE + 256;
const MAX_BATCH_RECORDS = 256;

export interface TlsRecord {
  readonly type: number;
  readonly content: Bytes;
}

interface WireRecord {
  readonly type: number;
  readonly header: Bytes;
  readonly body: Bytes;
}

export function readHeader([type = 0, major, , high = 0, low = 0]: Bytes): {
  type: number;
  length: number;
  isTls: boolean;
} {
  const isTls = type >= ContentType.changeCipherSpec && type <= ContentType.applicationData && major === 3;
  return { type, length: high * 256 + low, isTls };
}

export class RecordReader {
  readonly #transport: ByteStream;
  readonly #bytes = new ByteQueue();
  #cipher: RecordCipher | undefined;
  /** The records of the current batch that are still to be taken, and their plaintexts. */
  #batch: WireRecord[] = [];
  #opened: (Bytes | undefined)[] = [];
  #batchSize = 1;

  constructor(transport: ByteStream) {
    this.#transport = transport;
  }

  get cipher(): RecordCipher | undefined {
    return this.#cipher;
  }

  /**
   * Records that were opened ahead under the old key go back to be opened again. Batches then start small and double,
   * so a peer that keeps changing keys cannot make the wasted work outgrow the useful work.
   */
  set cipher(cipher: RecordCipher) {
    for (const { header, body } of this.#batch.splice(0).reverse()) {
      this.#bytes.unshift(body);
      this.#bytes.unshift(header);
    }
    this.#cipher = cipher;
    this.#batchSize = 1;
  }

  /** Waits for more bytes from the transport. */
  async receive(): Promise<void> {
    let chunk: Bytes | undefined;
    try {
      chunk = await this.#transport.read();
      if (!chunk) throw new TorError("tls-truncated", "The connection ended before the TLS peer had closed it.");
    } catch (error) {
      this.#transport.close(error);
      throw error;
    }
    this.#bytes.push(chunk);
  }

  /** Once `take` has run dry, opens the next batch of whole records. False if none has arrived. */
  async openBatch(): Promise<boolean> {
    const cipher = this.#cipher;
    while (this.#batch.length < this.#batchSize) {
      const record = this.#cut();
      if (!record) break;
      this.#batch.push(record);
    }
    if (this.#batch.length === 0) return false;
    this.#batchSize = Math.min(this.#batchSize * 2, MAX_BATCH_RECORDS);
    this.#opened = await Promise.all(
      this.#batch.map(({ type, header, body }) =>
        cipher && type !== ContentType.changeCipherSpec ? cipher.open(header, body) : body,
      ),
    );
    return true;
  }

  /** The next record of the batch. A bad one throws only when its turn has come. */
  take(): TlsRecord | undefined {
    let type = this.#batch.shift()?.type;
    if (type === undefined) return undefined;
    let content =
      this.#opened.shift() ?? refuse("badRecordMac", "sent a record that was altered on its way", "tls-bad-record");
    let length = content.length;
    // Only the ciphers of TLS 1.3 have a successor, and only their records hide the type.
    if (this.#cipher?.next && type !== ContentType.changeCipherSpec) {
      const end = content.findLastIndex((byte) => byte !== 0);
      const inner = content[end];
      if (type !== ContentType.applicationData || !inner || inner === ContentType.changeCipherSpec) {
        refuse("unexpectedMessage", "sent a protected record of the wrong type");
      }
      [type, content, length] = [inner, content.subarray(0, end), length - 1];
    }
    if (length > MAX_CONTENT_SIZE) refuse("recordOverflow", "sent a record that is too long", "tls-bad-record");
    return { type, content };
  }

  /** The next whole record. A bad header is refused at once, but not before the records ahead of it are taken. */
  #cut(): WireRecord | undefined {
    if (this.#bytes.length < HEADER_LENGTH) return undefined;
    const header = this.#bytes.take(HEADER_LENGTH);
    const { type, length, isTls } = readHeader(header);
    if (isTls && length <= MAX_BODY_SIZE && length <= this.#bytes.length) {
      return { type, header, body: this.#bytes.take(length) };
    }
    this.#bytes.unshift(header);
    if (this.#batch.length > 0) return undefined;
    if (!isTls) refuse("unexpectedMessage", "sent bytes that are not TLS. Check that this port serves TLS");
    if (length > MAX_BODY_SIZE) refuse("recordOverflow", "sent a record that is too long", "tls-bad-record");
    return undefined;
  }
}
