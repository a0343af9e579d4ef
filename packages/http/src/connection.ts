/** The client's end of an HTTP/1.1 connection: one exchange at a time, and whether another may follow. */

import { type ByteStream, type Bytes, closedError, deferred } from "@tearless/base";
import { ClientExchange, type HttpResponse } from "./exchange.ts";
import { badArgument } from "./message.ts";
import { encodeRequestHead, type HttpRequest } from "./write-message.ts";

export class HttpConnection {
  readonly #stream: ByteStream;
  #state: "idle" | "busy" | { closed: unknown } = "idle";
  #exchange: ClientExchange | undefined;
  #finished = Promise.resolve(true);
  /** The read that watches an idle connection. The next exchange takes it over. */
  #idleRead: Promise<Bytes | undefined> | undefined;

  /** It owns the stream, and closes it as soon as it is of no more use. */
  constructor(stream: ByteStream) {
    this.#stream = stream;
  }

  /** Whether `send` may be called now. It turns false if the server closes or speaks while nothing is asked. */
  get reusable(): boolean {
    return this.#state === "idle";
  }

  /** Resolves when the latest exchange is over, with whether it left the connection reusable. It never rejects. */
  get finished(): Promise<boolean> {
    return this.#finished;
  }

  /** Whether any byte came in answer to the latest request. If so, a failed request is not safe to repeat. */
  get answered(): boolean {
    return this.#exchange?.answered ?? false;
  }

  /**
   * Resolves with the response's head; `signal` covers its body too. The request's body is closed whatever happens.
   * The upload stops at a status of 300 or more, and at the end of any response.
   */
  async send(request: HttpRequest, signal?: AbortSignal): Promise<HttpResponse> {
    let head: Bytes;
    try {
      if (this.#state === "busy") throw badArgument("Read or close the last response before the next request.");
      this.#exchange = undefined;
      if (this.#state !== "idle") throw this.#state.closed;
      head = encodeRequestHead(request);
    } catch (error) {
      request.body?.source.close(error);
      throw error;
    }
    const finished = deferred<boolean>();
    this.#finished = finished.promise;
    this.#state = "busy";
    const stream = { read: () => this.#read(), write: (bytes: Bytes) => this.#stream.write(bytes) };
    this.#exchange = new ClientExchange(stream, request, (reusable, reason) => {
      if (reusable) this.#rest();
      else this.#shut(reason);
      finished.resolve(reusable);
    });
    return this.#exchange.run(head, signal);
  }

  close(reason?: unknown): void {
    if (this.#state === "busy") this.#exchange?.fail(reason ?? closedError());
    else this.#shut(reason);
  }

  #shut(reason?: unknown): void {
    if (typeof this.#state === "object") return;
    this.#state = { closed: reason ?? closedError() };
    this.#stream.close(reason);
  }

  #read(): Promise<Bytes | undefined> {
    const read = this.#idleRead ?? this.#stream.read();
    this.#idleRead = undefined;
    return read;
  }

  #rest(): void {
    this.#state = "idle";
    const disturbed = (): void => {
      if (this.#state === "idle") this.#shut();
    };
    this.#idleRead = this.#stream.read();
    this.#idleRead.then(disturbed, disturbed);
  }
}
