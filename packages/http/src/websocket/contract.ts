/** What the two halves of a WebSocket agree on: the protocol runs in a worker, and the object lives in the page. */

import { type Bytes, TorError } from "@tearless/base";
import type { HeaderList } from "../message.ts";

export interface WebSocketRequest {
  /** ws: or wss:. */
  url: string;
  protocols: string[];
  headers: HeaderList;
  isolation?: string;
}

/** With the isolation key that the client has made of the caller's. */
export type KeyedWebSocketRequest<Key> = Omit<WebSocketRequest, "isolation"> & { isolation?: Key };

/** Binary data owns its whole buffer, so that can be transferred. */
export type WebSocketEvent =
  { type: "message"; data: string | Bytes } | { type: "close"; code: number; reason: string };

/** Every method is asynchronous and takes and gives cloneable values, so it can be called from another thread. */
export interface WebSocketSession {
  /**
   * At least one event; a close event is the last ever. It rejects when the connection fails.
   * One call at a time. Not calling it is backpressure.
   */
  receive(): Promise<WebSocketEvent[]>;
  /**
   * Calls take effect in order, awaited or not, and resolve once the stream has the message. The caller must not
   * change `data` afterwards. A rejection means only that this message was not sent: `receive` tells why.
   */
  send(data: string | Bytes): Promise<void>;
  /** Starts the closing handshake, behind the messages already given. `receive` reports its end, in bounded time. */
  close(code?: number, reason?: string): Promise<void>;
}

export interface OpenedWebSocket {
  protocol: string;
  session: WebSocketSession;
}

/** For one message, and for all that waits to be sent: 64 MiB. */
export const SIZE_LIMIT = 67_108_864;

/** A control frame holds 125 bytes, and the code takes two. RFC 6455, section 5.5. */
export const REASON_LIMIT = 123;

export function tooMuchUnsent(): TorError {
  return new TorError(
    "too-large",
    "Over 64 MiB wait to be sent on a WebSocket. Let bufferedAmount fall between sends.",
  );
}
