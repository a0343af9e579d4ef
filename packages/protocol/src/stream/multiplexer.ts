/** What both ends of a circuit's streams do: share the circuit's window among them, and send and check SENDMEs. */

import type { Bytes } from "@tearless/base";
import { encode, equal, Reader, randomBelow } from "@tearless/crypto";
import { PADDING_GAP, RelayCommand, type RelayMessage } from "../relay-cell/relay-message.ts";
import { violation } from "../violation.ts";
import type { FlowControl } from "./flow-control.ts";
import { Stream, type StreamRole } from "./stream.ts";
import { sendme } from "./stream-messages.ts";

/** Room in a cell for enough random padding that its tag cannot be guessed. */
const RANDOM_ROOM = PADDING_GAP + 16;
/** For all streams together, since the peer could otherwise go to the limit of each. */
const MAX_EXCESS = 64 * 1024 * 1024;

/** The circuit under an edge. */
export interface Carrier {
  readonly dataLength: number;
  isCongested(): boolean;
  /** Returns the cell's tag. */
  send(message: RelayMessage): Bytes;
}

export abstract class Multiplexer {
  readonly flowControl: FlowControl;
  protected readonly carrier: Carrier;
  /** With those that we have ended, if the peer's cells for them are still looked for. */
  protected readonly streams = new Map<number, Stream>();
  protected failure: { error: unknown } | undefined;
  /** Streams that may have data to send, in the order of their turns. */
  readonly #waiting = new Set<Stream>();
  /** The tags that the coming SENDMEs must carry. */
  readonly #expectedTags: Bytes[] = [];
  #excess = 0;
  #inFlight = 0;
  #unacknowledged = 0;
  #cellsUntilRandom = 0;

  constructor(flowControl: FlowControl, carrier: Carrier) {
    this.flowControl = flowControl;
    this.carrier = carrier;
    this.#resetRandomness();
  }

  /** The streams that are open, or that we have closed and that may still get cells. */
  get streamCount(): number {
    return this.streams.size;
  }

  /** Throws if the message breaks the protocol; the circuit must then close. */
  receive(message: RelayMessage, tag: Bytes): void {
    const { command, streamId } = message;
    const stream = this.streams.get(streamId);
    if (stream) stream.receive(message);
    else if (streamId === 0 && command === RelayCommand.sendme) this.#receiveSendme(message.data);
    else this.receiveOther(message);
    if (command === RelayCommand.data && ++this.#unacknowledged === this.flowControl.increment) {
      this.#unacknowledged = 0;
      this.carrier.send({ command: RelayCommand.sendme, streamId: 0, data: encode(sendme, tag) });
    }
  }

  /** Sends as much data as the windows and the link allow, one cell from each stream in turn. */
  package(): void {
    // A set's iterator also visits what is added on the way.
    for (const stream of this.#waiting) {
      if (this.#inFlight >= this.flowControl.window || this.carrier.isCongested()) return;
      this.#waiting.delete(stream);
      const roomy = this.carrier.dataLength - RANDOM_ROOM;
      const data = stream.takeData(this.#cellsUntilRandom === 0 ? roomy : this.carrier.dataLength);
      if (!data) continue;
      if (data.length <= roomy) this.#resetRandomness();
      else this.#cellsUntilRandom--;
      const tag = this.carrier.send({ command: RelayCommand.data, streamId: stream.id, data });
      if (++this.#inFlight % this.flowControl.increment === 0) {
        this.#expectedTags.push(tag.slice());
        this.flowControl.onCheckpoint();
      }
      stream.onPackaged(data.length);
      this.#waiting.add(stream);
    }
  }

  /** The circuit is gone. */
  fail(error: unknown): void {
    this.failure ??= { error };
    for (const stream of this.streams.values()) stream.fail(error);
    this.streams.clear();
    this.#waiting.clear();
  }

  /** A message that is neither for a stream that exists nor the circuit's SENDME. */
  protected abstract receiveOther(message: RelayMessage): void;

  /** Any message of a stream but DATA. */
  protected sendOnStream(_stream: Stream, message: RelayMessage): void {
    this.carrier.send(message);
  }

  protected addStream(streamId: number, destination: string, role: StreamRole): Stream {
    const stream: Stream = new Stream(streamId, destination, this.flowControl, {
      ...role,
      send: (command, data) => this.sendOnStream(stream, { command, streamId, data }),
      wake: () => {
        this.#waiting.add(stream);
        this.package();
      },
      addExcess: (change) => {
        this.#excess += change;
        if (change > 0 && this.#excess > MAX_EXCESS) throw violation("sent more data than its streams can hold");
      },
      forget: () => {
        this.streams.delete(streamId);
        this.#waiting.delete(stream);
      },
    });
    this.streams.set(streamId, stream);
    return stream;
  }

  #receiveSendme(data: Bytes): void {
    const tag = sendme.read(new Reader(data, "A relay's SENDME", "tor-protocol"));
    const expected = this.#expectedTags.shift();
    if (!expected) throw violation("sent a SENDME for data that was never sent");
    if (!equal(tag, expected)) throw violation("sent a SENDME with the wrong tag");
    this.flowControl.onSendme(this.#inFlight, this.carrier.isCongested());
    this.#inFlight -= this.flowControl.increment;
    this.package();
  }

  /** As in C tor: among every 50 to 100 cells, one has random padding. */
  #resetRandomness(): void {
    this.#cellsUntilRandom = 49 + randomBelow(50);
  }
}
