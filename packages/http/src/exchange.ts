/** One request and its response, the two running at the same time. */

import { type ByteStream, type Bytes, closedError, onAbort, SECOND, TorError } from "@tearless/base";
import { type BodySource, declaredFraming, type HeaderList, isPersistent, protocolError } from "./message.ts";
import { MessageInput } from "./message-input.ts";
import { BodyReader } from "./read-body.ts";
import { readResponseHead } from "./read-head.ts";
import { type HttpRequest, messageWrites } from "./write-message.ts";

/** For the whole head, and for silence while a body read waits. Progress of the upload restarts either. */
export const STALL_TIMEOUT_MS = 300 * SECOND;

export interface HttpResponse {
  status: number;
  statusText: string;
  headers: HeaderList;
  /** Read it to the end or close it. Closing it early closes the connection. */
  body: BodySource;
}

/** `reason` is what to close the connection with, if it is not reusable. */
type OnOver = (reusable: boolean, reason?: unknown) => void;

export class ClientExchange {
  /** Whether any byte of a response has come. */
  answered = false;
  readonly #stream: Pick<ByteStream, "read" | "write">;
  readonly #request: HttpRequest;
  readonly #onOver: OnOver;
  readonly #input = new MessageInput({ read: () => this.#receive() });
  readonly #watchdog = new Watchdog(STALL_TIMEOUT_MS, () => {
    const stalled = this.#upload === "running" ? "the upload and the response" : "the server's response";
    this.fail(
      new TorError("timeout", `Gave up after waiting ${STALL_TIMEOUT_MS / SECOND} s for ${stalled}. Try again later.`),
    );
  });
  #phase: "head" | "body" | "over" = "head";
  #upload: "running" | "sent" | "stopped" = "running";
  #persistent = false;
  #failure: { reason: unknown } | undefined;
  #stopListening: (() => void) | undefined;

  constructor(stream: Pick<ByteStream, "read" | "write">, request: HttpRequest, onOver: OnOver) {
    this.#stream = stream;
    this.#request = request;
    this.#onOver = onOver;
  }

  async run(head: Bytes, signal: AbortSignal | undefined): Promise<HttpResponse> {
    const request = this.#request;
    try {
      this.#watchdog.start();
      this.#stopListening = onAbort(signal, (reason) => this.fail(reason));
      this.#throwIfFailed();
      this.#send(head).catch((error) => this.#upload === "running" && this.fail(error));
      const { version, status, statusText, headers } = await readResponseHead(this.#input);
      this.#throwIfFailed();
      if (status === 101) throw protocolError("it switched to another protocol");
      this.#phase = "body";
      this.#watchdog.pause();
      // RFC 9112, section 9.5. A success may still be reading the request, as an echo does.
      if (status >= 300) this.#endUpload("stopped");

      const empty = request.method === "HEAD" || status === 204 || status === 304;
      const framing = empty ? 0 : (declaredFraming(headers) ?? "until-close");
      this.#persistent =
        framing !== "until-close" &&
        isPersistent(version, headers) &&
        isPersistent(request.version ?? "1.1", request.headers);
      const reader = new BodyReader(this.#input, framing);
      if (reader.done) this.#end();
      const body: BodySource = { read: () => this.#read(reader), close: (reason = closedError()) => this.fail(reason) };
      return { status, statusText, headers, body };
    } catch (error) {
      throw this.fail(error);
    }
  }

  /** Returns the first reason given. Once the exchange is over, this no longer touches the connection. */
  fail(reason: unknown): unknown {
    this.#failure ??= { reason };
    this.#end();
    return this.#failure.reason;
  }

  #throwIfFailed(): void {
    if (this.#failure) throw this.#failure.reason;
  }

  async #send(head: Bytes): Promise<void> {
    for await (const bytes of messageWrites(head, this.#request.body)) {
      if (this.#upload !== "running") return;
      try {
        await this.#stream.write(bytes);
      } catch (error) {
        // The server may have answered before it hung up. If not, the read reports the broken stream.
        return this.#endUpload("stopped", error);
      }
      if (this.#upload !== "running") return;
      this.#watchdog.extend();
    }
    this.#endUpload("sent");
  }

  #endUpload(outcome: "sent" | "stopped", reason?: unknown): void {
    if (this.#upload !== "running") return;
    this.#upload = outcome;
    this.#request.body?.source.close(reason);
  }

  async #receive(): Promise<Bytes | undefined> {
    const chunk = await this.#stream.read();
    if (chunk) this.answered = true;
    if (this.#phase === "body") this.#watchdog.extend();
    return chunk;
  }

  async #read(reader: BodyReader): Promise<Bytes | undefined> {
    this.#throwIfFailed();
    if (reader.done) return undefined;
    this.#watchdog.start();
    try {
      const chunk = await reader.read();
      this.#throwIfFailed();
      this.#watchdog.pause();
      if (reader.done) this.#end();
      return chunk;
    } catch (error) {
      throw this.fail(error);
    }
  }

  #end(): void {
    if (this.#phase === "over") return;
    this.#phase = "over";
    this.#watchdog.stop();
    this.#stopListening?.();
    const sent = this.#upload === "sent";
    // Bytes beyond the response must never be taken for the next one. RFC 9112, section 6.3.
    const reusable = !this.#failure && sent && this.#persistent && !this.#input.buffered;
    // With a reason, the stream may drop the part of the upload that it has queued.
    this.#onOver(reusable, this.#failure?.reason ?? (sent ? undefined : closedError()));
    this.#endUpload("stopped", this.#failure?.reason);
  }
}

/** Bounds a series of waits with one timer, rather than one for each. */
class Watchdog {
  readonly #milliseconds: number;
  readonly #onExpiry: () => void;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #since: number | undefined;

  constructor(milliseconds: number, onExpiry: () => void) {
    this.#milliseconds = milliseconds;
    this.#onExpiry = onExpiry;
  }

  /** A wait begins. */
  start(): void {
    this.#since = performance.now();
    this.#timer ??= setTimeout(() => this.#check(), this.#milliseconds);
  }

  /** Gives a wait that is under way its full time again. */
  extend(): void {
    if (this.#since !== undefined) this.start();
  }

  /** The wait is over. The timer stays for the next. */
  pause(): void {
    this.#since = undefined;
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = this.#since = undefined;
  }

  #check(): void {
    this.#timer = undefined;
    if (this.#since === undefined) return;
    const left = this.#since + this.#milliseconds - performance.now();
    if (left > 0) this.#timer = setTimeout(() => this.#check(), left);
    else this.#onExpiry();
  }
}
