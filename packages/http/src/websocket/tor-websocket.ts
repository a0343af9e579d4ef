/** The object that a page holds: the interface of the WHATWG WebSockets standard, over a session that runs elsewhere. */

import { abortable, type Bytes, messageOf, quote, TorError, tryParseUrl } from "@tearless/base";
import { TOKEN } from "../message.ts";
import {
  type OpenedWebSocket,
  REASON_LIMIT,
  SIZE_LIMIT,
  tooMuchUnsent,
  type WebSocketRequest,
  type WebSocketSession,
} from "./contract.ts";

export interface WebSocketOptions {
  protocols?: string | string[];
  /** Sent with the handshake, such as Cookie, Authorization or Origin. */
  headers?: HeadersInit;
  isolation?: string;
}

export interface TorWebSocketEventMap {
  open: Event;
  message: MessageEvent;
  error: Event & { readonly error: TorError; readonly message: string };
  close: CloseEvent;
}

type EventName = keyof TorWebSocketEventMap;
type Handler<Name extends EventName> = ((event: TorWebSocketEventMap[Name]) => unknown) | null;
type Listen<Options> = <Name extends EventName>(
  type: Name,
  listener: (this: TorWebSocket, event: TorWebSocketEventMap[Name]) => unknown,
  options?: boolean | Options,
) => void;
type Open = (request: WebSocketRequest, signal: AbortSignal) => Promise<OpenedWebSocket>;

const CONNECTING = 0;
const OPEN = 1;
const CLOSING = 2;
const CLOSED = 3;

function parseUrl(text: string): URL {
  const base = globalThis.location?.href;
  const url = tryParseUrl(text, base);
  if (!url || !/^(ws|http)s?:$/.test(url.protocol) || url.href.includes("#")) {
    throw new DOMException(`${quote(text)} is not a ws: or wss: URL without a fragment.`, "SyntaxError");
  }
  url.protocol = url.protocol.replace("http", "ws");
  return url;
}

function utf8Length(text: string): number {
  return new TextEncoder().encode(text).length;
}

/** Buffers are copied, because the caller may reuse them at once. Anything unknown becomes text, as in Web IDL. */
function snapshot(data: unknown): string | Bytes | Blob {
  if (data instanceof Blob) return data;
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength).slice();
  // `instanceof` would miss a buffer from another frame.
  const isBuffer = /^\[object (Shared)?ArrayBuffer]$/.test(Object.prototype.toString.call(data));
  return isBuffer ? new Uint8Array(data as ArrayBuffer).slice() : `${data}`;
}

export class TorWebSocket extends EventTarget implements WebSocket {
  static readonly CONNECTING = CONNECTING;
  static readonly OPEN = OPEN;
  static readonly CLOSING = CLOSING;
  static readonly CLOSED = CLOSED;
  readonly CONNECTING = CONNECTING;
  readonly OPEN = OPEN;
  readonly CLOSING = CLOSING;
  readonly CLOSED = CLOSED;
  declare addEventListener: Listen<AddEventListenerOptions> & EventTarget["addEventListener"];
  declare removeEventListener: Listen<EventListenerOptions> & EventTarget["removeEventListener"];

  readonly #url: URL;
  readonly #connection = new AbortController();
  readonly #handlers: { [Name in EventName]?: Handler<Name> } = {};
  readonly #callHandler = (event: Event): unknown =>
    (this.#handlers[event.type as EventName] as EventListener).call(this, event);
  #readyState: 0 | 1 | 2 | 3 = CONNECTING;
  #binaryType: BinaryType = "blob";
  #bufferedAmount = 0;
  #opened: OpenedWebSocket | undefined;
  #lastCall: Promise<unknown> = Promise.resolve();

  constructor(open: Open, url: string | URL, options?: string | string[] | WebSocketOptions) {
    super();
    this.#url = parseUrl(`${url}`);
    const given = typeof options === "string" || Array.isArray(options) ? { protocols: options } : options;
    const protocols = [given?.protocols ?? []].flat().map(String);
    if (protocols.some((name, index) => !TOKEN.test(name) || protocols.indexOf(name) < index)) {
      throw new DOMException("Subprotocols must be HTTP tokens, and each may be given once.", "SyntaxError");
    }
    const headers = [...new Headers(given?.headers)];
    void this.#run(open, { url: this.url, protocols, headers, isolation: given?.isolation });
  }

  get url(): string {
    return this.#url.href;
  }
  get readyState(): 0 | 1 | 2 | 3 {
    return this.#readyState;
  }
  get bufferedAmount(): number {
    return this.#bufferedAmount;
  }
  get protocol(): string {
    return this.#opened?.protocol ?? "";
  }
  /** None are offered. */
  get extensions(): string {
    return "";
  }
  get binaryType(): BinaryType {
    return this.#binaryType;
  }
  set binaryType(type: BinaryType) {
    if (type === "blob" || type === "arraybuffer") this.#binaryType = type;
  }
  get onopen(): Handler<"open"> {
    return this.#handlers.open ?? null;
  }
  set onopen(handler: Handler<"open">) {
    this.#setHandler("open", handler);
  }
  get onmessage(): Handler<"message"> {
    return this.#handlers.message ?? null;
  }
  set onmessage(handler: Handler<"message">) {
    this.#setHandler("message", handler);
  }
  /** Typed more loosely than its setter, so that a TorWebSocket is assignable to WebSocket. */
  get onerror(): EventListener | null {
    return (this.#handlers.error ?? null) as EventListener | null;
  }
  set onerror(handler: Handler<"error">) {
    this.#setHandler("error", handler);
  }
  get onclose(): Handler<"close"> {
    return this.#handlers.close ?? null;
  }
  set onclose(handler: Handler<"close">) {
    this.#setHandler("close", handler);
  }

  send(data: string | Blob | ArrayBufferLike | ArrayBufferView): void {
    if (this.#readyState === CONNECTING) {
      throw new DOMException("The WebSocket is not open yet. Wait for its open event.", "InvalidStateError");
    }
    const copy = snapshot(data);
    const size = typeof copy === "string" ? utf8Length(copy) : copy instanceof Blob ? copy.size : copy.length;
    this.#bufferedAmount += size;
    if (this.#readyState !== OPEN) return;
    if (this.#bufferedAmount > SIZE_LIMIT) this.#fail(tooMuchUnsent());
    this.#inOrder(async (session) => {
      const message = copy instanceof Blob ? new Uint8Array(await copy.arrayBuffer()) : copy;
      // What was not sent stays counted, and `receive` tells how the connection ended.
      session.send(message).then(
        () => (this.#bufferedAmount -= size),
        () => {},
      );
    });
  }

  close(code?: number, reason: string = ""): void {
    const status = code === undefined ? code : Math.round(code);
    if (status !== undefined && status !== 1000 && !(status >= 3000 && status <= 4999)) {
      throw new DOMException("A close code must be 1000, or from 3000 to 4999.", "InvalidAccessError");
    }
    if (utf8Length(reason) > REASON_LIMIT) {
      throw new DOMException(`A close reason must fit in ${REASON_LIMIT} bytes of UTF-8.`, "SyntaxError");
    }
    if (this.#readyState === CONNECTING) {
      this.#fail(new TorError("connection-closed", "The WebSocket was closed before it had opened."));
    } else if (this.#readyState === OPEN) {
      this.#readyState = CLOSING;
      this.#inOrder((session) => session.close(status, `${reason}`));
    }
  }

  /** A handler keeps its place among the listeners when it is replaced: adding the same listener again does nothing. */
  #setHandler<Name extends EventName>(type: Name, handler: Handler<Name>): void {
    const callable = typeof handler === "function";
    Object.assign(this.#handlers, { [type]: callable ? handler : null });
    if (callable) this.addEventListener(type, this.#callHandler);
    else this.removeEventListener(type, this.#callHandler);
  }

  /** Reading a Blob takes time, and later calls must not overtake it. */
  #inOrder(call: (session: WebSocketSession) => Promise<void>): void {
    this.#lastCall = this.#lastCall
      .then(() => (this.#opened && !this.#connection.signal.aborted ? call(this.#opened.session) : undefined))
      .catch((error) => this.#fail(error));
  }

  #fail(error: unknown): void {
    if (this.#readyState !== CLOSED) this.#readyState = CLOSING;
    this.#connection.abort(error);
  }

  async #run(open: Open, request: WebSocketRequest): Promise<void> {
    const { signal } = this.#connection;
    // Each event gets a task of its own, so that code which awaits one is listening again before the next.
    // Timers would do, but browsers slow them down.
    const { port1, port2 } = new MessageChannel();
    const nextTask = (): Promise<unknown> =>
      new Promise((resolve) => {
        port1.onmessage = resolve;
        port2.postMessage(0);
      });
    let ending = { code: 1006, reason: "", wasClean: false };
    let error: TorError | undefined;
    try {
      const opened = await abortable(open(request, signal), signal);
      await nextTask();
      signal.throwIfAborted();
      this.#opened = opened;
      this.#readyState = OPEN;
      this.dispatchEvent(new Event("open"));
      while (!ending.wasClean) {
        for (const event of await abortable(opened.session.receive(), signal)) {
          await nextTask();
          signal.throwIfAborted();
          if (event.type === "close") ending = { code: event.code, reason: event.reason, wasClean: true };
          else if (this.#readyState === OPEN) this.#deliver(event.data);
        }
      }
    } catch (cause) {
      const message = `The WebSocket failed: ${messageOf(cause)}`;
      error = cause instanceof TorError ? cause : new TorError("connection-closed", message, { cause });
      await nextTask();
    }
    port1.close();
    this.#readyState = CLOSED;
    this.#connection.abort(error);
    if (error) this.dispatchEvent(Object.assign(new Event("error"), { error, message: error.message }));
    // Node 20 has no CloseEvent.
    this.dispatchEvent(
      globalThis.CloseEvent ? new CloseEvent("close", ending) : Object.assign(new Event("close"), ending),
    );
  }

  #deliver(message: string | Bytes): void {
    const data =
      typeof message === "string" ? message : this.#binaryType === "blob" ? new Blob([message]) : message.buffer;
    this.dispatchEvent(new MessageEvent("message", { data, origin: this.#url.origin }));
  }
}
