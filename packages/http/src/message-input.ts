/** A cursor over incoming bytes. Only `refill` waits, so parsers run through all that has arrived in one go. */

import type { ByteStream, Bytes } from "@tearless/base";
import { toByteString } from "@tearless/crypto";

export class MessageInput {
  /** How many more bytes `line` may consume. The parser sets it. */
  lineBudget = 0;
  /** The start of a line whose end has not arrived. */
  partialLine = "";
  readonly #source: Pick<ByteStream, "read">;
  #chunk: Bytes = new Uint8Array();
  #offset = 0;

  constructor(source: Pick<ByteStream, "read">) {
    this.#source = source;
  }

  get buffered(): number {
    return this.#chunk.length - this.#offset;
  }

  /** Call it only when nothing is buffered. False at the end of the stream. */
  async refill(): Promise<boolean> {
    const chunk = await this.#source.read();
    if (!chunk) return false;
    this.#chunk = chunk;
    this.#offset = 0;
    return true;
  }

  /** Up to `count` buffered bytes, not copied. */
  take(count: number): Bytes {
    const bytes = this.#chunk.subarray(this.#offset, this.#offset + Math.min(count, this.buffered));
    this.#offset += bytes.length;
    // The caller may give the buffer away, as a byte stream's `enqueue` does.
    if (this.buffered === 0) [this.#chunk, this.#offset] = [new Uint8Array(), 0];
    return bytes;
  }

  /** The next line without its CRLF or bare LF, or `undefined` if the buffer or the line budget runs out first. */
  line(): string | undefined {
    const end = this.#chunk.indexOf(0x0a, this.#offset);
    const bytes = this.take(Math.min(end < 0 ? Infinity : end + 1 - this.#offset, this.lineBudget));
    this.lineBudget -= bytes.length;
    this.partialLine += toByteString(bytes);
    if (bytes.at(-1) !== 0x0a) return undefined;
    const line = this.partialLine;
    this.partialLine = "";
    return line.slice(0, line.endsWith("\r\n") ? -2 : -1);
  }
}
