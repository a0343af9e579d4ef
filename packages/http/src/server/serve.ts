/** The server's end of an HTTP/1.1 connection: one request at a time, each answered by a handler. RFC 9112. */

import { abortable, type ByteStream, closedError, MINUTE, onAbort, SECOND, sleep, TorError } from "@tearless/base";
import { badArgument, type HeaderList, isPersistent } from "../message.ts";
import { encodeField, messageWrites } from "../write-message.ts";
import { ClientConnection } from "./client-connection.ts";
import { IncomingBody } from "./incoming-body.ts";
import { HttpRefusal, type RequestHead, readRequestHead, StrictInput } from "./read-request.ts";
import { bareReply, encodeReplyHead, type Reply, toReply } from "./reply.ts";
import { toRequest } from "./web-request.ts";

export const IDLE_TIME = MINUTE;
export const HEAD_TIME = 30 * SECOND;
/** For the handler's Response, and again for each chunk of its body. */
export const HANDLER_TIME = 5 * MINUTE;
const DEFAULT_REQUEST_BYTES = 64 * 1024 * 1024;
/** To keep the connection, a body up to this length is skipped even after a refusal or a redirect. */
const SMALL_UPLOAD = 64 * 1024;
/** Requests that have already arrived are answered without a break, so after this many the page gets a turn. */
const REQUESTS_BETWEEN_YIELDS = 16;

export interface ServerOptions {
  /** That of every request's URL, whatever the client says. */
  readonly origin: string;
  /** The longest body of a request. */
  readonly requestBytes?: number | undefined;
  /** A browser's Response drops Set-Cookie, so `setCookie` stands in. */
  handler(request: Request, context: { setCookie(cookie: string): void }): Response | Promise<Response>;
  /** For the handler's failures, and not for the client's. It must not throw. */
  onError(error: unknown): void;
}

const handlerTimeout = (): Error =>
  new TorError("timeout", `The handler gave nothing for ${HANDLER_TIME / SECOND} s, so its response was given up.`);

class ServerExchange {
  readonly #peer: ClientConnection;
  readonly #head: RequestHead;
  readonly #options: ServerOptions;
  readonly #upload: IncomingBody;
  /** Aborts if the request fails or the client goes. It is the handler's signal. */
  readonly #failing = new AbortController();
  /** Aborts then too, and also after a success. */
  readonly #ending = new AbortController();
  #hasAnswered = false;
  #closes: boolean;
  /** In Node, a Request's signal stops following its source once the Request is collected. */
  request: Request | undefined;

  constructor(peer: ClientConnection, input: StrictInput, head: RequestHead, options: ServerOptions) {
    this.#peer = peer;
    this.#head = head;
    this.#options = options;
    this.#closes = !isPersistent(head.version, head.headers);
    const limit = options.requestBytes ?? DEFAULT_REQUEST_BYTES;
    this.#upload = new IncomingBody(peer, input, head, limit, (refusal) => this.#fail(refusal));
  }

  /** Whether another request may follow. It throws an HttpRefusal only if nothing has been sent. */
  async run(): Promise<boolean> {
    const { signal } = this.#failing;
    const stopListening = onAbort(this.#peer.signal, (reason) => this.#fail(reason));
    try {
      try {
        await this.#send(await this.#wait(() => this.#ask()));
      } catch (error) {
        signal.throwIfAborted();
        if (error instanceof HttpRefusal) throw error;
        this.#options.onError(error);
        if (this.#hasAnswered) throw error;
        await this.#send(bareReply(500));
        this.#fail(error);
      }
      if (!this.#closes || this.#upload.isBeingRead) await this.#upload.finish();
      else if (!this.#upload.done) await this.#peer.linger();
      return !this.#closes;
    } catch (error) {
      this.#fail(error);
      throw this.#hasAnswered ? closedError() : error;
    } finally {
      stopListening();
      if (!this.#upload.done) this.#upload.close();
      this.#ending.abort(closedError());
    }
  }

  #fail(reason: unknown): void {
    this.#failing.abort(reason);
    this.#ending.abort(reason);
  }

  #wait<T>(work: () => Promise<T>): Promise<T> {
    return this.#peer.within(HANDLER_TIME, handlerTimeout, () => abortable(work(), this.#failing.signal));
  }

  async #ask(): Promise<Reply> {
    const head = this.#head;
    if (head.path === "*") return bareReply(200);
    const hasBody = head.framing !== 0 && head.method !== "GET" && head.method !== "HEAD";
    const { origin, handler } = this.#options;
    this.request = toRequest(origin + head.path, head, hasBody ? this.#upload : undefined, this.#failing.signal);
    const cookies: HeaderList = [];
    let isLate = false;
    const setCookie = (cookie: string): void => {
      if (isLate) throw badArgument("Call setCookie before the handler returns.");
      const field: HeaderList[number] = ["set-cookie", String(cookie)];
      encodeField(field);
      cookies.push(field);
    };
    const response = await handler(this.request, { setCookie });
    isLate = true;
    const reply = await toReply(response, head, this.#ending.signal);
    return { ...reply, headers: [...reply.headers, ...cookies] };
  }

  async #send(reply: Reply): Promise<void> {
    const upload = this.#upload;
    const { framing, version } = this.#head;
    // A success may yet read the request, as an echo does.
    const isWanted = reply.status < 300;
    const isCheap = framing !== "chunked" && framing <= SMALL_UPLOAD && !upload.isHeldBack;
    this.#closes ||= reply.closes || (!upload.done && !isWanted && !isCheap);
    const head = encodeReplyHead(reply, this.#closes ? "close" : version === "1.0" ? "keep-alive" : undefined);
    await upload.answerExpectation(isWanted);
    const writes = messageWrites(head, reply.body);
    for (;;) {
      const { done, value } = await this.#wait(() => writes.next());
      if (done) return;
      this.#hasAnswered = true;
      await this.#peer.write(value);
    }
  }
}

/** Owns the stream, and resolves when it is closed. It never rejects. `signal` drops the connection at any time. */
export async function serveHttp(stream: ByteStream, options: ServerOptions, signal?: AbortSignal): Promise<void> {
  const peer = new ClientConnection(stream);
  const input = new StrictInput(peer);
  const stopListening = onAbort(signal, (reason) => peer.close(reason));
  const slowHead = (): Error => new HttpRefusal(408, "its head came too slowly");
  try {
    for (let goesOn = true, pipelined = 0; goesOn; ) {
      if (!input.buffered && !(await peer.within(IDLE_TIME, closedError, () => input.refill()).catch(() => false)))
        break;
      const head = await peer.within(HEAD_TIME, slowHead, () => readRequestHead(input));
      goesOn = await new ServerExchange(peer, input, head, options).run();
      if (goesOn && input.buffered && ++pipelined % REQUESTS_BETWEEN_YIELDS === 0) await sleep(0, peer.signal);
    }
    peer.close();
  } catch (error) {
    if (error instanceof HttpRefusal) {
      await peer.write(encodeReplyHead(bareReply(error.status), "close")).catch(() => {});
      await peer.linger();
    }
    // Without a reason, so that what has been written is still sent. A body's framing shows if it was cut short.
    peer.close();
  } finally {
    stopListening();
  }
}
