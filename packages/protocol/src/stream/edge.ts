/** The end of a circuit's streams that opens them. It takes no message that it has no cause to expect. */

import { type Bytes, type Deferred, deferred, formatEndpoint, quote, TorError } from "@tearless/base";
import { encode, Reader, randomBelow, utf8 } from "@tearless/crypto";
import { RelayCommand, type RelayMessage } from "../relay-cell/relay-message.ts";
import { violation } from "../violation.ts";
import { Multiplexer } from "./multiplexer.ts";
import type { Stream } from "./stream.ts";
import {
  type Answer,
  begin,
  checkConnected,
  checkEarlyEnd,
  endReasonOf,
  resolved,
  type StreamTarget,
  streamEndError,
} from "./stream-messages.ts";

const STREAM_IDS = 0xffff;
/**
 * No padding is negotiated, so no honest relay sends DROP. The specification has a client ignore it, and Arti closes
 * the circuit at the first; this leaves too few to carry much of a signal.
 */
const MAX_DROPS = 8;

export class Edge extends Multiplexer {
  readonly #lookups = new Map<number, Deferred<readonly Answer[]>>();
  #drops = 0;
  #lastStreamId = randomBelow(STREAM_IDS);
  #streamsOpened = 0;

  /** IDs are never used twice, so a circuit carries a limited number of streams. */
  get streamsLeft(): number {
    return STREAM_IDS - this.#streamsOpened;
  }

  /** Returns at once. Data may be written before the exit has answered. */
  begin(target: StreamTarget): Stream {
    return this.#open(RelayCommand.begin, encode(begin, target), quote(formatEndpoint(target), 270), target);
  }

  beginDirectory(): Stream {
    return this.#open(RelayCommand.beginDir, new Uint8Array(0), "the relay's directory");
  }

  /** Asks the exit to look a name up. The caller bounds the wait. */
  async resolve(name: string): Promise<readonly Answer[]> {
    const lookup = deferred<readonly Answer[]>();
    this.#lookups.set(this.#request(RelayCommand.resolve, utf8(`${name}\0`)), lookup);
    return lookup.promise;
  }

  override fail(error: unknown): void {
    super.fail(error);
    for (const lookup of this.#lookups.values()) lookup.reject(error);
    this.#lookups.clear();
  }

  protected receiveOther(message: RelayMessage): void {
    const { command, streamId } = message;
    if (streamId !== 0) this.#receiveAnswer(message);
    else if (command !== RelayCommand.drop) throw violation(`sent message ${command}, which was not due`);
    else if (++this.#drops > MAX_DROPS) throw violation("sent a flood of DROP messages");
  }

  /** Sends the first message of a new stream, and returns its ID. */
  #request(command: number, data: Bytes): number {
    this.#throwIfFailed();
    if (this.streamsLeft === 0) throw new TorError("too-large", "This circuit has no stream IDs left. Use a new one.");
    if (data.length > this.carrier.dataLength) throw new TorError("bad-argument", "The host name is too long.");
    this.#streamsOpened++;
    const streamId = (this.#lastStreamId % STREAM_IDS) + 1;
    this.#lastStreamId = streamId;
    this.carrier.send({ command, streamId, data });
    // Sending may have closed a link whose queue was full.
    this.#throwIfFailed();
    return streamId;
  }

  #throwIfFailed(): void {
    if (this.failure) throw this.failure.error;
  }

  #open(command: number, data: Bytes, destination: string, target?: StreamTarget): Stream {
    return this.addStream(this.#request(command, data), destination, {
      checkConnected: (connected) => target && checkConnected(connected, target, destination),
    });
  }

  #receiveAnswer({ command, streamId, data }: RelayMessage): void {
    const lookup = this.#lookups.get(streamId);
    if (!lookup) throw violation("sent a message for a stream that does not exist");
    if (command === RelayCommand.end) lookup.reject(streamEndError(endReasonOf(data), "the name server", true));
    else if (command !== RelayCommand.resolved) throw violation(`answered RESOLVE with message ${command}`);
    else lookup.resolve(resolved.read(new Reader(data.slice(), "A RESOLVED message", "tor-protocol")));
    this.#lookups.delete(streamId);
    if (command === RelayCommand.end) checkEarlyEnd(endReasonOf(data));
  }
}
