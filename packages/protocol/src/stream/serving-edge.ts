/** The end of a circuit's streams that is asked for them: an exit, a directory cache or an onion service. */

import { type Bytes, hasCode } from "@tearless/base";
import { RelayCommand, type RelayMessage } from "../relay-cell/relay-message.ts";
import type { FlowControl } from "./flow-control.ts";
import { type Carrier, Multiplexer } from "./multiplexer.ts";
import type { Stream } from "./stream.ts";
import { EndReason } from "./stream-messages.ts";

/** A client that sends this much before CONNECTED gets its XOFF at once, which stops it unless it is C tor. */
const MAX_EARLY_DATA = 2 * 1024 * 1024;

function isKnown(command: number): boolean {
  return command !== RelayCommand.drop && Object.values<number>(RelayCommand).includes(command);
}

/** Closing a served stream with this sends END with just that body. */
export class StreamRefusal extends Error {
  readonly body: Bytes;

  constructor(reason: number, detail: Bytes = new Uint8Array(0)) {
    super(`The stream was ended with reason ${reason}.`);
    this.body = Uint8Array.of(reason, ...detail);
  }
}

/** DONE says that all the data was sent, so no failure may say it. */
function endBody(error: unknown): Bytes {
  if (error instanceof StreamRefusal) return error.body;
  if (error === undefined) return Uint8Array.of(EndReason.done);
  if (hasCode(error, "connection-refused")) return Uint8Array.of(EndReason.connectRefused);
  if (hasCode(error, "connection-reset", "connection-closed")) return Uint8Array.of(EndReason.connectionReset);
  if (hasCode(error, "connection-timeout", "timeout")) return Uint8Array.of(EndReason.timeout);
  if (hasCode(error, "no-route")) return Uint8Array.of(EndReason.noRoute);
  if (hasCode(error, "host-not-found")) return Uint8Array.of(EndReason.resolveFailed);
  return Uint8Array.of(hasCode(error, "too-large") ? EndReason.resourceLimit : EndReason.misc);
}

export class ServingEdge extends Multiplexer {
  readonly #onRequest: (request: RelayMessage) => void;
  /** C tor drops a stream's SENDME or XOFF that comes before CONNECTED, so they wait here. */
  readonly #heldBack = new WeakMap<Stream, RelayMessage[]>();

  /** `onRequest` gets each BEGIN, BEGIN_DIR and RESOLVE. Its data is valid only during the call. */
  constructor(flowControl: FlowControl, carrier: Carrier, onRequest: (request: RelayMessage) => void) {
    super(flowControl, carrier);
    this.#onRequest = onRequest;
  }

  override receive(message: RelayMessage, tag: Bytes): void {
    const isData = message.command === RelayCommand.data;
    // tor-spec, "Relay cells": what is not understood must be dropped, whichever stream it names.
    if (isData || isKnown(message.command)) super.receive(message, tag);
    const stream = isData && this.streams.get(message.streamId);
    if (stream && stream.buffered > MAX_EARLY_DATA) this.#release(stream);
  }

  /** Takes the data that follows a request. Nothing may be written to the stream before `connect`. */
  open(streamId: number): Stream {
    const stream = this.addStream(streamId, "the client", { endBody });
    this.#heldBack.set(stream, []);
    return stream;
  }

  connect(stream: Stream, body: Bytes = new Uint8Array(0)): void {
    if (this.streams.get(stream.id) !== stream) return;
    this.answer(stream.id, RelayCommand.connected, body);
    this.#release(stream);
  }

  /** For a request that has no stream. */
  answer(streamId: number, command: number, data: Bytes): void {
    if (!this.failure) this.carrier.send({ command, streamId, data });
  }

  /** As in C tor, the rest is dropped: cells of streams that have ended, padding, and what later versions may send. */
  protected receiveOther(message: RelayMessage): void {
    const { command, streamId } = message;
    const isRequest = [RelayCommand.begin, RelayCommand.beginDir, RelayCommand.resolve].some(
      (each) => each === command,
    );
    if (isRequest && streamId !== 0) this.#onRequest(message);
  }

  protected override sendOnStream(stream: Stream, message: RelayMessage): void {
    const held = this.#heldBack.get(stream);
    if (held && message.command !== RelayCommand.end) held.push(message);
    else super.sendOnStream(stream, message);
  }

  #release(stream: Stream): void {
    const held = this.#heldBack.get(stream) ?? [];
    this.#heldBack.delete(stream);
    for (const { streamId, command, data } of held) this.answer(streamId, command, data);
  }
}
