/** Seals records, many at a time, and hands them to the transport in order. It serves either end of a connection. */

import { type ByteStream, type Bytes, concatAll, hasCode } from "@tearless/base";
import { Alert, AlertLevel, type AlertName, alertFor } from "./alerts.ts";
import { ContentType, MAX_CONTENT_SIZE, type RecordCipher, recordHeader } from "./record-cipher.ts";

export class RecordWriter {
  cipher: RecordCipher | undefined;
  /** The second byte of the version on records in the clear. */
  minorVersion = 3;
  readonly #transport: ByteStream;
  readonly #records: (Bytes[] | Promise<Bytes[]>)[] = [];
  /** Resolves when all earlier sends have reached the transport. Once one is lost, all later ones fail too. */
  #lastSend: Promise<void> = Promise.resolve();

  constructor(transport: ByteStream) {
    this.#transport = transport;
  }

  /** Starts sealing under the current cipher. The records leave with the next `send`. */
  add(type: number, content: Bytes): void {
    for (let start = 0; start < content.length; start += MAX_CONTENT_SIZE) {
      const fragment = content.subarray(start, start + MAX_CONTENT_SIZE);
      this.#records.push(
        this.cipher?.seal(type, fragment) ?? [recordHeader(type, fragment.length, this.minorVersion), fragment],
      );
    }
  }

  /** In its turn, lets `build` add records and writes all as one chunk. Resolves when the transport has room. */
  send(build?: () => void | Promise<void>): Promise<void> {
    let room: Promise<void> | undefined;
    this.#lastSend = this.#lastSend.then(async () => {
      await build?.();
      room = this.#transport.write(concatAll((await Promise.all(this.#records.splice(0))).flat()));
    });
    return this.#lastSend.then(() => room);
  }

  /** Sends what is queued and a last alert, then closes the transport. It never waits for the peer. */
  close(alert: AlertName): Promise<void> {
    const level = alert === "closeNotify" ? AlertLevel.warning : AlertLevel.fatal;
    // The peer may be gone already, and nobody is left to tell.
    this.send(() => this.add(ContentType.alert, Uint8Array.of(level, Alert[alert]))).catch(() => {});
    return this.#lastSend.then(
      () => this.#transport.close(),
      (error) => this.#transport.close(error),
    );
  }

  /** Closes with the alert that fits `error`. The peer's own alert gets no answer. */
  async fail(error: unknown): Promise<void> {
    if (hasCode(error, "tls-alert")) this.#transport.close(error);
    else await this.close(alertFor(error));
  }
}
