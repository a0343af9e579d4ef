/** The body of a request, as the handler reads it: bounded in size and in time. */

import { type Bytes, closedError, deferred, MINUTE, Mutex } from "@tearless/base";
import { fromByteString } from "@tearless/crypto";
import { type BodySource, trimBlanks } from "../message.ts";
import { BodyReader, type LineCheck } from "../read-body.ts";
import type { ClientConnection } from "./client-connection.ts";
import { HEAD_LIMIT, HttpRefusal, parseField, type RequestHead, type StrictInput } from "./read-request.ts";

/** The longest wait for data. Waiting uses it up and each byte earns some back, so a trickle runs out too. */
export const UPLOAD_TIMEOUT_MS = MINUTE;
const EARNED_PER_BYTE = 10;

export class IncomingBody implements BodySource {
  readonly #peer: ClientConnection;
  readonly #reader: BodyReader;
  readonly #onRefusal: (refusal: HttpRefusal) => void;
  readonly #reading = new Mutex();
  readonly #released = deferred();
  #allowed: number;
  #timeoutMs = UPLOAD_TIMEOUT_MS;
  #use: "untouched" | "reading" | "closed" = "untouched";
  #isHeldBack: boolean;
  #refusal: HttpRefusal | undefined;

  constructor(
    peer: ClientConnection,
    input: StrictInput,
    head: RequestHead,
    limit: number,
    onRefusal: (why: HttpRefusal) => void,
  ) {
    if (head.framing !== "chunked" && head.framing > limit) throw new HttpRefusal(413, "its body is too large");
    this.#peer = peer;
    this.#reader = new BodyReader(input, head.framing, strictChunks());
    this.#allowed = limit;
    this.#isHeldBack = head.expectsContinue;
    this.#onRefusal = onRefusal;
  }

  get done(): boolean {
    return this.#reader.done;
  }

  get isBeingRead(): boolean {
    return this.#use === "reading" && !this.done;
  }

  /** Whether the client still waits for leave to send it. */
  get isHeldBack(): boolean {
    return this.#isHeldBack;
  }

  /** Call it before the response's head. Only with `wanted` is a client that waits told to send. */
  async answerExpectation(wanted: boolean): Promise<void> {
    if (!this.#isHeldBack) return;
    this.#isHeldBack = false;
    if (wanted) await this.#peer.write(fromByteString("HTTP/1.1 100 Continue\r\n\r\n"));
  }

  async read(): Promise<Bytes | undefined> {
    if (this.#use === "closed") throw closedError();
    this.#use = "reading";
    return this.#next();
  }

  close(): void {
    this.#use = "closed";
    this.#released.resolve();
  }

  /** After the response: a handler that has begun to read may finish, and what it leaves is skipped. */
  async finish(): Promise<void> {
    const error = (): Error => new HttpRefusal(408, "its body was left half read");
    while (this.isBeingRead) {
      const before = this.#allowed;
      await this.#peer
        .within(UPLOAD_TIMEOUT_MS, error, () => this.#released.promise)
        .catch((failure: unknown) => {
          if (this.#allowed === before) throw failure;
        });
    }
    if (!this.done) this.close();
    while (!this.done) await this.#next();
  }

  #next(): Promise<Bytes | undefined> {
    return this.#reading.run(undefined, async () => {
      // The read that ran out of time still waits, and no other may run beside it.
      if (this.#refusal) throw this.#refusal;
      if (this.done) return undefined;
      try {
        await this.answerExpectation(true);
        const since = performance.now();
        const error = (): Error => new HttpRefusal(408, "its body came too slowly");
        const chunk = await this.#peer.within(this.#timeoutMs, error, () => this.#reader.read());
        const length = chunk?.length ?? 0;
        const earned = length * EARNED_PER_BYTE - (performance.now() - since);
        this.#timeoutMs = Math.min(UPLOAD_TIMEOUT_MS, this.#timeoutMs + earned);
        this.#allowed -= length;
        if (this.#allowed < 0) throw new HttpRefusal(413, "its body is too large");
        if (this.done) this.#released.resolve();
        return chunk;
      } catch (error) {
        this.#peer.signal.throwIfAborted();
        const refusal = error instanceof HttpRefusal ? error : new HttpRefusal(400, "its chunks are malformed");
        this.#refusal = refusal;
        this.#released.reject(refusal);
        this.#onRefusal(refusal);
        throw refusal;
      }
    });
  }
}

const EXTENSION = /[ \t]*;[ \t]*[\w!#$%&'*+.^`|~-]+([ \t]*=[ \t]*([\w!#$%&'*+.^`|~-]+|"([^"\\]|\\.)*"))?/y;
/** A size line this long costs nothing, however small its chunk. */
const FREE_LINE = 16;

/** A quoted value that is left open would make another parser read on past the line's end. */
function checkExtensions(line: string): void {
  EXTENSION.lastIndex = line.search(/[^\da-f]|$/i);
  while (EXTENSION.lastIndex < line.length) {
    if (!EXTENSION.test(line)) throw new HttpRefusal(400, "a chunk's extension is malformed");
  }
}

/**
 * What the server asks of one chunked body beyond what a client does (RFC 9112, sections 7.1.1 and 7.1.2). The body's
 * limit counts only data, so what is not data may run ahead of that by no more than a head.
 */
function strictChunks(): LineCheck {
  let budget = HEAD_LIMIT;
  return (line, isTrailer) => {
    if (isTrailer) {
      parseField(line);
      budget -= line.length + 2;
    } else {
      checkExtensions(trimBlanks(line));
      budget = Math.min(HEAD_LIMIT, budget + Number.parseInt(line, 16) + FREE_LINE - line.length);
    }
    if (budget < 0) throw new HttpRefusal(isTrailer ? 431 : 413, "its chunks' extensions and trailers are too long");
  };
}
