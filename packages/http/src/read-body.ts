/** Takes the framing off the body of a request or response. RFC 9112, sections 6.3 and 7.1. */

import { type Bytes, concatAll, quote } from "@tearless/base";
import { type Framing, protocolError } from "./message.ts";
import type { MessageInput } from "./message-input.ts";
import { awaitMore, HEADER_LIMIT, headersTooLarge } from "./read-head.ts";

/** For one chunk size with its extensions. */
export const CHUNK_LINE_LIMIT = 16 * 1024;

/** The states that read lines, and how many bytes each may take. */
const LINE_BUDGET = { size: CHUNK_LINE_LIMIT, "data-end": 2, trailers: HEADER_LIMIT };

/** Sees each size line and each trailer, and throws to refuse it. */
export type LineCheck = (line: string, isTrailer: boolean) => void;

export class BodyReader {
  readonly #input: MessageInput;
  readonly #framing: Framing;
  readonly #check: LineCheck | undefined;
  #state: keyof typeof LINE_BUDGET | "data" | "done" = "data";
  #remaining = Infinity;
  #fault: unknown;

  constructor(input: MessageInput, framing: Framing, check?: LineCheck) {
    this.#input = input;
    this.#framing = framing;
    this.#check = check;
    if (framing === "chunked") this.#expect("size");
    else if (framing === 0) this.#state = "done";
    else if (framing !== "until-close") this.#remaining = framing;
  }

  /** True as soon as the last byte of the message is consumed, which may be with the last data. */
  get done(): boolean {
    return this.#state === "done";
  }

  /** All the data that has arrived, as one chunk. */
  async read(): Promise<Bytes | undefined> {
    for (;;) {
      const parts: Bytes[] = [];
      try {
        while (!this.#fault && !this.done && this.#input.buffered) this.#step(parts);
      } catch (fault) {
        // The data before a fault comes first, as it would had the two arrived apart.
        this.#fault = fault;
      }
      if (parts.length > 0) return parts.length === 1 ? parts[0] : concatAll(parts);
      if (this.#fault) throw this.#fault;
      if (this.done) return undefined;
      if (!(await awaitMore(this.#input, "body", this.#framing === "until-close"))) this.#state = "done";
    }
  }

  #expect(state: keyof typeof LINE_BUDGET): void {
    this.#state = state;
    this.#input.lineBudget = LINE_BUDGET[state];
  }

  #step(parts: Bytes[]): void {
    if (this.#state === "data") {
      const data = this.#input.take(this.#remaining);
      parts.push(data);
      this.#remaining -= data.length;
      if (this.#remaining > 0) return;
      if (this.#framing === "chunked") this.#expect("data-end");
      else this.#state = "done";
      return;
    }
    const line = this.#input.line();
    if (line === undefined && this.#input.lineBudget > 0) return;
    if (this.#state === "size") {
      this.#startChunk(line);
    } else if (this.#state === "data-end") {
      if (line !== "") throw protocolError("a chunk is longer than its stated size");
      this.#expect("size");
    } else {
      // Trailers are dropped, as `fetch` drops them.
      if (line === undefined) throw headersTooLarge();
      if (line === "") this.#state = "done";
      else this.#check?.(line, true);
    }
  }

  #startChunk(line: string | undefined): void {
    if (line === undefined) throw protocolError(`a chunk's size line is over ${CHUNK_LINE_LIMIT / 1024} KiB`);
    this.#remaining = Number.parseInt(line, 16);
    if (!/^[\da-f]+[ \t]*(;[^\r]*)?$/i.test(line) || !Number.isSafeInteger(this.#remaining)) {
      throw protocolError(`${quote(line)} is not a chunk size`);
    }
    this.#check?.(line, false);
    if (this.#remaining > 0) this.#state = "data";
    else this.#expect("trailers");
  }
}
