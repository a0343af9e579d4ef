/** What only a server must do to the records and messages that it reads. */

import { type ByteStream, type Bytes, concat, StreamReader } from "@tearless/base";
import { peerAlertError, refuse } from "../alerts.ts";
import { Handshake } from "../handshake.ts";
import { type Message, MessageReader } from "../message-reader.ts";
import { ContentType, HEADER_LENGTH, type RecordCipher } from "../record-cipher.ts";
import { MAX_BODY_SIZE, RecordReader, readHeader } from "../record-reader.ts";

/** All that a client may send up to its Finished, with record headers and early data. */
const MAX_HANDSHAKE_SIZE = 64 * 1024;

/** Until the handshake is over, it hands on one record at a time, so that each is judged in the state that it meets. */
class RecordFilter {
  readonly #source: StreamReader;
  #bytesLeft = MAX_HANDSHAKE_SIZE;
  /** Set while early data is skipped. It ends with the first record that `until` opens. */
  earlyData: { until?: RecordCipher } | undefined;
  isLifted = false;

  constructor(transport: ByteStream) {
    this.#source = new StreamReader(transport);
  }

  get isOverrun(): boolean {
    return this.#bytesLeft < 0;
  }

  async read(): Promise<Bytes | undefined> {
    while (!this.isLifted) {
      const header = await this.#source.exactly(HEADER_LENGTH);
      if (!header) return undefined;
      const { type, length, isTls } = readHeader(header);
      // The record reader refuses these by their header.
      if (!isTls || length > MAX_BODY_SIZE) return header;
      this.#bytesLeft -= HEADER_LENGTH + length;
      if (this.isOverrun) refuse("unexpectedMessage", "sent too much during its handshake", "too-large");
      const body = await this.#source.exactly(length);
      if (!body) return undefined;
      // A client that refuses our flight may not have changed its key yet, so its alert comes in the clear.
      if (type === ContentType.alert && length === 2) throw peerAlertError(body[1] as number);
      if (type === ContentType.handshake && !this.earlyData?.until) this.earlyData = undefined;
      if (type !== ContentType.applicationData || !(await this.#isEarlyData(header, body))) return concat(header, body);
    }
    return this.#source.read();
  }

  async #isEarlyData(header: Bytes, body: Bytes): Promise<boolean> {
    const cipher = this.earlyData?.until;
    if (cipher) {
      cipher.sequence = 0;
      if (await cipher.open(header, body)) this.earlyData = undefined;
    }
    return this.earlyData !== undefined;
  }
}

class ClientMessages extends MessageReader {
  override take(): Message | undefined {
    const message = super.take();
    if (message?.name === "newSessionTicket") refuse("unexpectedMessage", "sent a ticket, which only a server may");
    return message;
  }
}

export class ServerHandshake extends Handshake {
  override readonly reader: MessageReader;
  readonly #filter: RecordFilter;

  constructor(transport: ByteStream) {
    super(transport);
    const filter = new RecordFilter(transport);
    const records = new RecordReader({
      read: () => filter.read(),
      write: (chunk) => transport.write(chunk),
      close(reason) {
        // The reader closes when a read fails, but the filter's refusal still needs its alert sent.
        if (!filter.isOverrun) transport.close(reason);
      },
    });
    this.#filter = filter;
    this.reader = new ClientMessages(records);
  }

  /**
   * RFC 8446, section 4.2.10. Drops protected records up to the first that `until` opens, or without it up to the
   * second ClientHello. `until` is used for trials, so it cannot be the reader's own cipher.
   */
  skipEarlyData(until?: RecordCipher): void {
    this.#filter.earlyData = { until };
  }

  /** The client's Finished is verified. */
  finish(): void {
    this.#filter.isLifted = true;
  }
}
