/** What a scheme of flow control decides, for a circuit's hop and for each stream on it. */

import type { Bytes } from "@tearless/base";
import type { RelayMessage } from "../relay-cell/relay-message.ts";

export interface FlowControl {
  readonly name: string;
  /** Each end acknowledges this many DATA cells with one SENDME. */
  readonly increment: number;
  /** How many DATA cells may be unacknowledged. */
  readonly window: number;
  /** A cell was sent that a SENDME will acknowledge. */
  onCheckpoint(): void;
  /** A valid SENDME came. `inFlight` still counts the cells that it acknowledges. */
  onSendme(inFlight: number, isLinkCongested: boolean): void;
  forStream(port: StreamPort): StreamFlowControl;
}

export interface StreamPort {
  send(command: number, data: Bytes): void;
  /** The stream may have data to send. */
  wake(): void;
}

/** The `on…` methods throw when the peer breaks the rules. */
export interface StreamFlowControl {
  /** Asked when there is data to send. */
  maySend(): boolean;
  onSent(length: number): void;
  /** `unread` includes the new data. */
  onData(unread: number): void;
  /** The reader took `length` bytes, and left `unread`. */
  onRead(length: number, unread: number): void;
  /** Any message of the stream that is not DATA, CONNECTED or END. */
  onMessage(message: RelayMessage): void;
  /** The stream will send no more. */
  close?(): void;
}
