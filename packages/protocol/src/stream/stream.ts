/** A Tor stream, as a byte stream. */

import { ByteQueue, type ByteStream, type Bytes, Condition, closedError, deferred, MINUTE } from "@tearless/base";
import { RelayCommand, type RelayMessage } from "../relay-cell/relay-message.ts";
import { violation } from "../violation.ts";
import type { FlowControl, StreamFlowControl, StreamPort } from "./flow-control.ts";
import { ReceiveBuffer } from "./receive-buffer.ts";
import { checkEarlyEnd, EndReason, endReasonOf, streamEndError } from "./stream-messages.ts";

/** A writer waits while this much is unsent. */
const UNSENT_LIMIT = 64 * 1024;
/** How long a closed stream may take to send what is queued. */
const LINGER = MINUTE;
/** The same where it is served, since a client may pause just before the end of a download. */
const SERVED_LINGER = 30 * MINUTE;
/** How long after our END the peer's cells may still come. Later ones close the circuit, so this is generous. */
const HALF_CLOSED_TIME = 2 * MINUTE;
/** Room for the limit of XOFF and a window of 1,600 cells. What a stream holds unread beyond it is its excess. */
const DEFAULT_BACKLOG = 1024 * 1024;

/** An end has `endBody` if, and only if, it serves the stream. */
export interface StreamRole {
  /** Where the stream was opened: throws what it must fail with, if it cannot take this CONNECTED. */
  checkConnected?(data: Bytes): void;
  /** Where the other end is no exit: what its END means. */
  endError?(reason: number, destination: string, wasConnected: boolean): unknown;
  /** Where it is served: the body of END, for the reason that it was closed with. */
  endBody?(reason: unknown): Bytes;
}

/** The edge under a stream. */
export interface StreamOwner extends StreamPort, StreamRole {
  /** Throws if an increase leaves the edge's streams with too much unread. */
  addExcess(change: number): void;
  /** No more cells are due. */
  forget(): void;
}

/**
 * - `open`: data flows, also before CONNECTED.
 * - `draining`: closed here, and still sending what was queued.
 * - `ended`: END was sent or received, or the circuit is gone. Nothing more is sent.
 */
type State = "open" | "draining" | "ended";

export class Stream implements ByteStream {
  readonly id: number;
  readonly #destination: string;
  readonly #owner: StreamOwner;
  readonly #flow: StreamFlowControl;
  readonly #receiveBuffer = new ReceiveBuffer();
  readonly #unsent = new ByteQueue();
  readonly #room = new Condition();
  readonly #connected = deferred();
  readonly #ended = deferred();
  #unread = 0;
  /** Unlike `#unread`, it leaves out what was discarded, and is kept up after the peer's END. */
  #held = 0;
  #state: State = "open";
  #isConnected: boolean;
  #writeError: unknown;
  /** Ends the draining, and after that the wait for cells that were on their way. */
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(id: number, destination: string, flowControl: FlowControl, owner: StreamOwner) {
    this.id = id;
    this.#destination = destination;
    this.#owner = owner;
    this.#isConnected = !!owner.endBody;
    this.#flow = flowControl.forStream({
      send: (command, data) => {
        if (this.#state !== "ended") owner.send(command, data);
      },
      wake: owner.wake,
    });
  }

  /** Settles with the other end's answer to BEGIN. */
  get connected(): Promise<void> {
    return this.#connected.promise;
  }

  /** Resolves when the stream needs its circuit no more. */
  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  /** The bytes that wait here, in both directions. */
  get buffered(): number {
    return this.#held + this.#unsent.length;
  }

  async read(): Promise<Bytes | undefined> {
    const chunk = await this.#receiveBuffer.read();
    if (chunk) this.#hold(this.#held - chunk.length);
    if (chunk && this.#state === "open") {
      this.#unread -= chunk.length;
      this.#flow.onRead(chunk.length, this.#unread);
    }
    return chunk;
  }

  async write(chunk: Bytes): Promise<void> {
    if (this.#state !== "open") throw this.#writeError;
    this.#unsent.push(chunk);
    this.#owner.wake();
    while (this.#unsent.length > UNSENT_LIMIT && this.#state === "open") await this.#room.wait();
    if (this.#state !== "open") throw this.#writeError;
  }

  async flush(): Promise<void> {
    while (this.#unsent.length > 0 && this.#state === "open") await this.#room.wait();
    if (this.#state !== "open") throw this.#writeError;
  }

  close(reason?: unknown): void {
    this.#receiveBuffer.discard(reason);
    this.#hold(0);
    if (this.#state !== "open") return;
    this.#writeError = reason ?? closedError();
    this.#state = "draining";
    this.#room.notifyAll();
    if (reason !== undefined || this.#unsent.length === 0) this.#sendEnd(reason);
    else this.#timer = setTimeout(() => this.#sendEnd(this.#writeError), this.#owner.endBody ? SERVED_LINGER : LINGER);
  }

  /** Like `close`, but it also ends a stream that is still sending what was queued. */
  abort(reason: unknown): void {
    this.close(reason);
    if (this.#state === "draining") this.#sendEnd(reason);
  }

  /** For the edge: the next cell's data, if there is any and the stream's window allows it. */
  takeData(limit: number): Bytes | undefined {
    return this.#unsent.length > 0 && this.#flow.maySend() ? this.#unsent.take(limit) : undefined;
  }

  /** For the edge. */
  onPackaged(length: number): void {
    this.#flow.onSent(length);
    if (this.#unsent.length <= UNSENT_LIMIT) this.#room.notifyAll();
    if (this.#state === "draining" && this.#unsent.length === 0) this.#sendEnd();
  }

  /** For the edge. Throws if the message breaks the protocol, also after we have ended the stream. */
  receive(message: RelayMessage): void {
    if (message.command === RelayCommand.data) this.#receiveData(message.data);
    else if (message.command === RelayCommand.end) this.#receiveEnd(endReasonOf(message.data));
    else if (message.command === RelayCommand.connected) this.#receiveConnected(message.data);
    else {
      this.#flow.onMessage(message);
      this.#owner.wake();
    }
  }

  /** For the edge: the circuit is gone. */
  fail(error: unknown): void {
    this.#receiveBuffer.end(error);
    this.#finish(error);
  }

  #receiveConnected(data: Bytes): void {
    if (this.#isConnected) throw violation("sent CONNECTED twice");
    this.#isConnected = true;
    try {
      this.#owner.checkConnected?.(data);
      this.#connected.resolve();
    } catch (error) {
      // Also if it was draining: nothing more may go to that address.
      this.abort(error);
    }
  }

  #receiveData(data: Bytes): void {
    if (!this.#isConnected) throw violation("sent data before CONNECTED");
    if (data.length === 0) throw violation("sent an empty DATA message");
    // A closed stream is never read, so the peer soon runs out of what it may send on it.
    this.#unread += data.length;
    this.#flow.onData(this.#state === "ended" ? Number.POSITIVE_INFINITY : this.#unread);
    if (this.#state !== "open") return;
    this.#hold(this.#held + data.length);
    this.#receiveBuffer.push(data);
  }

  #hold(length: number): void {
    const change = Math.max(length, DEFAULT_BACKLOG) - Math.max(this.#held, DEFAULT_BACKLOG);
    this.#held = length;
    this.#owner.addExcess(change);
  }

  #receiveEnd(reason: number): void {
    const error = (this.#owner.endError ?? streamEndError)(reason, this.#destination, this.#isConnected);
    const wasAwaited = !this.#isConnected && this.#state !== "ended";
    const isClean = reason === EndReason.done || (reason === EndReason.misc && !!this.#owner.endBody);
    this.#receiveBuffer.end(this.#isConnected && isClean ? undefined : error);
    this.#finish(error);
    this.#owner.forget();
    if (wasAwaited) checkEarlyEnd(reason);
  }

  /** A client's END always says MISC, so that its reasons tell nothing about it. */
  #sendEnd(reason?: unknown): void {
    const { endBody, forget, send } = this.#owner;
    this.#finish(this.#writeError);
    if (endBody) forget();
    else this.#timer = setTimeout(forget, HALF_CLOSED_TIME);
    // Last, because sending can close the link, which must find the timer.
    send(RelayCommand.end, endBody?.(reason) ?? Uint8Array.of(EndReason.misc));
  }

  #finish(error: unknown): void {
    this.#state = "ended";
    this.#writeError ??= error;
    clearTimeout(this.#timer);
    this.#flow.close?.();
    this.#unsent.clear();
    this.#room.notifyAll();
    this.#connected.reject(error);
    this.#ended.resolve();
  }
}
