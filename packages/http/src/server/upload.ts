/** The body of a request, as the handler reads it: bounded in size and in time. */

import { type Bytes, closedError, deferred, MINUTE, Mutex } from "@tearless/base";
import { fromByteString } from "@tearless/crypto";
import type { BodySource } from "../message.ts";
import { BodyReader } from "../read-body.ts";
import type { Peer } from "./peer.ts";
import type { RequestHead, StrictInput } from "./read-request.ts";
import { Refusal } from "./refusal.ts";
import { strictChunks } from "./strict-chunks.ts";

/** The longest wait for data. Waiting uses it up and each byte earns some back, so a trickle runs out too. */
export const UPLOAD_TIMEOUT_MS = MINUTE;
const EARNED_PER_BYTE = 10;

export class Upload implements BodySource {
  readonly #peer: Peer;
  readonly #reader: BodyReader;
  readonly #onRefusal: (refusal: Refusal) => void;
  readonly #turns = new Mutex();
  readonly #released = deferred();
  #allowed: number;
  #patience = UPLOAD_TIMEOUT_MS;
  #use: "untouched" | "reading" | "closed" = "untouched";
  #isHeldBack: boolean;
  #refusal: Refusal | undefined;

  constructor(peer: Peer, input: StrictInput, head: RequestHead, limit: number, onRefusal: (why: Refusal) => void) {
    if (head.framing !== "chunked" && head.framing > limit) throw new Refusal(413, "its body is too large");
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
    const error = (): Error => new Refusal(408, "its body was left half read");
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
    return this.#turns.run(undefined, async () => {
      // The read that ran out of time still waits, and no other may run beside it.
      if (this.#refusal) throw this.#refusal;
      if (this.done) return undefined;
      try {
        await this.answerExpectation(true);
        const since = performance.now();
        const error = (): Error => new Refusal(408, "its body came too slowly");
        const chunk = await this.#peer.within(this.#patience, error, () => this.#reader.read());
        const length = chunk?.length ?? 0;
        const earned = length * EARNED_PER_BYTE - (performance.now() - since);
        this.#patience = Math.min(UPLOAD_TIMEOUT_MS, this.#patience + earned);
        this.#allowed -= length;
        if (this.#allowed < 0) throw new Refusal(413, "its body is too large");
        if (this.done) this.#released.resolve();
        return chunk;
      } catch (error) {
        this.#peer.signal.throwIfAborted();
        const refusal = error instanceof Refusal ? error : new Refusal(400, "its chunks are malformed");
        this.#refusal = refusal;
        this.#released.reject(refusal);
        this.#onRefusal(refusal);
        throw refusal;
      }
    });
  }
}
