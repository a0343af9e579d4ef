/**
 * A data channel as a byte stream. A channel cannot pause its receiver, so the sender spends credit, which the receiver
 * returns as it reads. Nor does a channel say soon that its other end has died, so an idle one carries a heartbeat.
 */

import {
  ByteQueue,
  type ByteStream,
  type Bytes,
  Condition,
  closedError,
  Inbox,
  SECOND,
  TorError,
} from "@tearless/base";

export const WINDOW = 1024 * 1024;
export const MAX_MESSAGE_SIZE = 64 * 1024;
/** More than this is unsent only if the other side returns credit for what it has not received. */
export const MAX_BACKLOG_SIZE = 2 * WINDOW;
/** A shorter message costs this much all the same, which bounds how many can be held. */
export const MIN_COST = 512;
export const HEARTBEAT = 2 * SECOND;
/** Beats are counted, not time, so that a device that was suspended does not blame its neighbour. */
const MAX_SILENT_BEATS = 5;
/** How long queued writes may take after a close. */
export const LINGER = 30 * SECOND;
/** The layers above answer once for each read, so a longer one would delay their acknowledgements. */
const MAX_READ_SIZE = 64 * 1024;

export const Frame = { data: 0, credit: 1, end: 2 } as const;

export interface MessageTransport {
  /** It owns the message and its whole buffer, and never throws. */
  send(message: Bytes): void;
  close(): void;
}

export class FramedChannel implements ByteStream {
  readonly #transport: MessageTransport;
  readonly #inbox = new Inbox();
  readonly #unsent = new ByteQueue();
  readonly #room = new Condition();
  #credit = WINDOW;
  /** The cost of what is unread, and of what has been read but not yet returned. */
  #held = 0;
  #owed = 0;
  #silentBeats = 0;
  #hasSent = false;
  #state: "opening" | "open" | "closing" | "ended" | "closed" = "opening";
  #failure: unknown;
  #heartbeat: ReturnType<typeof setInterval> | undefined;
  #lingering: ReturnType<typeof setTimeout> | undefined;

  constructor(transport: MessageTransport) {
    this.#transport = transport;
  }

  /** The channel can send. Messages may have come before. */
  start(): void {
    if (this.#state !== "opening") return;
    this.#state = "open";
    this.#heartbeat = setInterval(() => this.#beat(), HEARTBEAT);
  }

  receive(message: Bytes | string): void {
    if (this.#state === "closed") return;
    this.#silentBeats = 0;
    if (typeof message === "string" || message.length > MAX_MESSAGE_SIZE) this.#cutOff("text, or too long a message");
    else if (message[0] === Frame.data && message.length > 1) this.#receiveData(message.subarray(1));
    else if (message[0] === Frame.credit && message.length === 5) {
      this.#credit += new DataView(message.buffer, message.byteOffset).getUint32(1);
      if (this.#credit > WINDOW) this.#cutOff("more credit than was spent");
      else this.#flush();
    } else if (message[0] === Frame.end && message.length === 1) this.#finish(undefined);
    else this.#cutOff("a message of no known form");
  }

  /** The channel has gone. What came before is still read first. */
  lose(error: unknown): void {
    this.#finish(error);
  }

  async read(): Promise<Bytes | undefined> {
    const chunk = await this.#inbox.read({ limit: MAX_READ_SIZE });
    if (chunk) this.#release(this.#inbox.length === 0 ? this.#held : chunk.length);
    return chunk;
  }

  async write(chunk: Bytes): Promise<void> {
    if (this.#failure) throw this.#failure;
    this.#unsent.push(chunk);
    this.#flush();
    while (this.#unsent.length > 0) {
      await this.#room.wait();
      if (this.#failure) throw this.#failure;
    }
  }

  close(reason?: unknown): void {
    this.#inbox.discard(reason);
    if (this.#failure) return;
    if (reason !== undefined || this.#state === "opening") {
      this.#finish(reason ?? closedError());
      return;
    }
    this.#failure = closedError();
    this.#state = "closing";
    // Closing the channel would drop what is on its way, so the other side does that, when it has had the end.
    this.#lingering = setTimeout(() => this.#finish(undefined), LINGER);
    this.#release(this.#held);
    this.#flush();
    this.#room.notifyAll();
  }

  #receiveData(data: Bytes): void {
    this.#held += Math.max(data.length, MIN_COST);
    if (this.#held + this.#owed > WINDOW) this.#cutOff("more data than it had credit for");
    // Two sides that close at once must not wait for each other's credit.
    else if (this.#failure) this.#release(this.#held);
    else this.#inbox.push(data);
  }

  #release(cost: number): void {
    this.#held -= cost;
    this.#owed += cost;
    if (this.#owed >= WINDOW / 4) this.#returnCredit();
  }

  #returnCredit(): void {
    const message = Uint8Array.of(Frame.credit, 0, 0, 0, 0);
    new DataView(message.buffer).setUint32(1, this.#owed);
    this.#owed = 0;
    this.#send(message);
  }

  #flush(): void {
    while (this.#unsent.length > 0 && this.#credit >= MIN_COST) {
      const data = this.#unsent.take(Math.min(this.#credit, MAX_MESSAGE_SIZE - 1));
      const message = new Uint8Array(1 + data.length);
      message[0] = Frame.data;
      message.set(data, 1);
      this.#credit -= Math.max(data.length, MIN_COST);
      this.#send(message);
    }
    if (this.#unsent.length > 0) return;
    this.#room.notifyAll();
    if (this.#state !== "closing") return;
    this.#send(Uint8Array.of(Frame.end));
    if (this.#state === "closing") this.#state = "ended";
  }

  #send(message: Bytes): void {
    this.#hasSent = true;
    if (this.#state !== "closed") this.#transport.send(message);
  }

  #beat(): void {
    if (++this.#silentBeats > MAX_SILENT_BEATS) {
      this.#finish(new TorError("connection-closed", "The neighbouring peer has stopped answering."));
      return;
    }
    if (!this.#hasSent) this.#returnCredit();
    this.#hasSent = false;
  }

  #cutOff(what: string): void {
    const error = new TorError("tor-protocol", `The neighbouring peer sent ${what}, and was cut off.`);
    this.#inbox.discard(error);
    this.#finish(error);
  }

  #finish(error: unknown): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    this.#failure ??= error ?? closedError();
    clearInterval(this.#heartbeat);
    clearTimeout(this.#lingering);
    this.#unsent.clear();
    this.#inbox.end(error);
    this.#room.notifyAll();
    this.#transport.close();
  }
}
