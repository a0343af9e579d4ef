/** The client's side of a WebSocket over a byte stream: opening, messages, pings and closing. RFC 6455. */

import {
  abortable,
  type ByteStream,
  type Bytes,
  closedError,
  closeOnFailure,
  onAbort,
  TorError,
  withDeadline,
} from "@tearless/base";
import { randomBytes, toBase64, utf8 } from "@tearless/crypto";
import type { Connect } from "../fetch/types.ts";
import { badArgument } from "../message.ts";
import { MessageInput } from "../message-input.ts";
import { readResponseHead } from "../read-head.ts";
import {
  type KeyedWebSocketRequest,
  type OpenedWebSocket,
  REASON_LIMIT,
  SIZE_LIMIT,
  tooMuchUnsent,
  type WebSocketEvent,
  type WebSocketSession,
} from "./contract.ts";
import { closePayload, encodeFrame, isCloseCode, NO_STATUS, Opcode, readFrames } from "./frames.ts";
import { acceptFor, checkHandshake, encodeHandshake, httpUrlOf } from "./handshake.ts";

/** From when the stream is open. Connecting has its own bounds. */
export const HANDSHAKE_TIMEOUT = 60_000;
/** Counted anew from each frame that the stream takes, so that a slow upload before the Close frame is not cut. */
export const CLOSE_TIMEOUT = 20_000;
export const UNSENT_MESSAGE_LIMIT = 262_144;
export const PONG_LIMIT = 16;
/** Longer messages go out in fragments, so that a pong need not wait for their end. */
const FRAGMENT_SIZE = 128 * 1024;

function ignore(): void {}

class FramedSession implements WebSocketSession {
  readonly #stream: ByteStream;
  readonly #input: MessageInput;
  readonly #frames: ReturnType<typeof readFrames>;
  /** Aborted when the connection is over, with the error for all later calls. */
  readonly #ended = new AbortController();
  readonly #unsent = { bytes: 0, messages: 0 };
  #lastSend: Promise<void> = Promise.resolve();
  #receiving = false;
  #pongs = 0;
  #latestPing: Bytes | undefined;
  /** Set once closing has begun. */
  #closeTimer: ReturnType<typeof setTimeout> | undefined;
  #closeSent = false;

  constructor(stream: ByteStream, input: MessageInput, signal: AbortSignal) {
    this.#stream = stream;
    this.#input = input;
    this.#frames = readFrames(input);
    const stopListening = onAbort(signal, (reason) => this.#end(reason));
    onAbort(this.#ended.signal, stopListening);
  }

  async receive(): Promise<WebSocketEvent[]> {
    if (this.#receiving) throw badArgument("Wait for one receive() to finish before the next.");
    const { signal } = this.#ended;
    this.#receiving = true;
    try {
      for (;;) {
        signal.throwIfAborted();
        const events = this.#readBuffered();
        if (events.length > 0) return events;
        signal.throwIfAborted();
        if (!(await abortable(this.#input.refill(), signal))) {
          throw new TorError("connection-closed", "The WebSocket's connection ended without a Close frame. Reconnect.");
        }
      }
    } catch (error) {
      this.#end(error);
      throw signal.reason;
    } finally {
      this.#receiving = false;
    }
  }

  async send(data: string | Bytes): Promise<void> {
    this.#ended.signal.throwIfAborted();
    if (this.#closeTimer !== undefined) throw closedError();
    await (typeof data === "string" ? this.#enqueue(Opcode.text, utf8(data)) : this.#enqueue(Opcode.binary, data));
  }

  async close(code?: number, reason = ""): Promise<void> {
    const text = utf8(reason);
    if ((code !== undefined && !(Number.isInteger(code) && isCloseCode(code))) || text.length > REASON_LIMIT) {
      throw badArgument(`Close a WebSocket with a code from RFC 6455 and a reason of up to ${REASON_LIMIT} bytes.`);
    }
    if (this.#closeTimer !== undefined) return;
    this.#restartCloseTimer();
    this.#enqueue(Opcode.close, closePayload(code ?? (reason ? 1000 : NO_STATUS), text)).catch(ignore);
  }

  /** Messages that came before a fault are still given, so the outcome does not depend on how bytes were grouped. */
  #readBuffered(): WebSocketEvent[] {
    const events: WebSocketEvent[] = [];
    for (;;) {
      const { value, done } = this.#frames.next();
      if (!value) return events;
      if (value.type === "ping") this.#pong(value.payload);
      else if (value.type === "fault") this.#end(value.error, value.code);
      else events.push(value);
      if (value.type === "close") this.#end(closedError(), value.code);
      if (done) return events;
    }
  }

  /** Section 5.5.3 allows answering only the latest ping while earlier pongs wait. */
  #pong(payload: Bytes): void {
    if (this.#closeSent) return;
    this.#latestPing = this.#pongs < PONG_LIMIT ? undefined : payload;
    if (this.#latestPing) return;
    this.#pongs++;
    this.#stream.write(encodeFrame(Opcode.pong, payload)).then(() => {
      this.#pongs--;
      if (this.#latestPing) this.#pong(this.#latestPing);
    }, ignore);
  }

  #enqueue(opcode: number, payload: Bytes): Promise<void> {
    const unsent = this.#unsent;
    const full = unsent.bytes + payload.length > SIZE_LIMIT || unsent.messages === UNSENT_MESSAGE_LIMIT;
    if (full && opcode !== Opcode.close) this.#end(tooMuchUnsent());
    unsent.bytes += payload.length;
    unsent.messages++;
    // A rejection passes down the chain: no message may follow one that was cut short.
    this.#lastSend = this.#lastSend.then(async () => {
      await this.#write(opcode, payload);
      unsent.bytes -= payload.length;
      unsent.messages--;
    });
    return this.#lastSend;
  }

  async #write(opcode: number, payload: Bytes): Promise<void> {
    const { signal } = this.#ended;
    for (let start = 0, final = false; !final; start += FRAGMENT_SIZE) {
      signal.throwIfAborted();
      final = start + FRAGMENT_SIZE >= payload.length;
      const frame = encodeFrame(
        start ? Opcode.continuation : opcode,
        payload.subarray(start, start + FRAGMENT_SIZE),
        final,
      );
      if (opcode === Opcode.close) this.#closeSent = true;
      try {
        await abortable(this.#stream.write(frame), signal);
      } catch (error) {
        // The server's last messages and its Close frame may still be unread, so reading decides the outcome.
        this.#restartCloseTimer();
        throw error;
      }
      if (this.#closeTimer !== undefined) this.#restartCloseTimer();
    }
  }

  #restartCloseTimer(): void {
    if (this.#ended.signal.aborted) return;
    clearTimeout(this.#closeTimer);
    this.#closeTimer = setTimeout(() => {
      this.#end(new TorError("timeout", `The server did not close the WebSocket within ${CLOSE_TIMEOUT / 1000} s.`));
    }, CLOSE_TIMEOUT);
  }

  /** With a `code` the server is told in a Close frame (sections 5.5.1 and 7.1.7). Without, the connection is dropped. */
  #end(error: unknown, code?: number): void {
    if (this.#ended.signal.aborted) return;
    this.#ended.abort(error);
    clearTimeout(this.#closeTimer);
    if (code && !this.#closeSent) this.#stream.write(encodeFrame(Opcode.close, closePayload(code))).catch(ignore);
    this.#closeSent = true;
    this.#stream.close(code ? undefined : error);
  }
}

/** `signal` drops the connection, during the handshake or at any time after. */
export async function openWebSocket<Route, Key>(
  connect: Connect<Route, Key>,
  request: KeyedWebSocketRequest<Key>,
  signal: AbortSignal,
): Promise<OpenedWebSocket> {
  const url = httpUrlOf(request.url);
  const key = toBase64(randomBytes(16));
  // A request that cannot be sent should not cause a connection.
  const handshake = encodeHandshake(url, request, key);
  const accept = await acceptFor(key);
  signal.throwIfAborted();
  const secure = url.protocol === "https:";
  const port = Number(url.port || (secure ? 443 : 80));
  const target = { host: url.hostname, port, secure, isolation: request.isolation };
  const connecting = connect(target, signal);
  const { stream } = await abortable(connecting, signal).catch((error) => {
    // The connection may still come, after the abort.
    connecting.then((late) => late.stream.close(error)).catch(ignore);
    throw error;
  });
  const input = new MessageInput(stream);
  const error = (): TorError =>
    new TorError("timeout", `The server did not answer the WebSocket request in ${HANDSHAKE_TIMEOUT / 1000} s.`);
  const protocol = await closeOnFailure(stream, signal, () =>
    withDeadline({ milliseconds: HANDSHAKE_TIMEOUT, error, signal }, async (deadline) => {
      const answer = stream.write(handshake).then(() => readResponseHead(input));
      return checkHandshake(await abortable(answer, deadline), accept, request.protocols);
    }),
  );
  return { protocol, session: new FramedSession(stream, input, signal) };
}
