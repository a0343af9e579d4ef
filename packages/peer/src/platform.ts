/** What peers need from the place where they run. */

import type { ByteStream, Bytes, Clock, Store } from "@tearless/base";
import type { Transport } from "@tearless/circuits";

export interface PeerPlatform {
  readonly clock: Clock;
  /** Tried in turn. They must all belong to one peer network. */
  readonly bridges: readonly PeerBridge[];
  /** Without one, nothing outlives the peer. */
  readonly store: Store | undefined;
  /**
   * Opens a data channel by exchanging WebRTC's messages over `call`, which it closes. It fails within a bounded time,
   * with `ice-failed` if the two found no way to each other. `signal` covers the opening alone.
   */
  connect(call: Call, role: "caller" | "callee", signal: AbortSignal): Promise<ByteStream>;
}

/** Paths are relative to the bridge's URL. Failures have the codes of a `Transport`. */
export interface PeerBridge extends Transport {
  /** Where no key is pinned, the first bridge's URL tells one peer network's stored guards from another's. */
  readonly url?: string;
  /** A WebSocket, as a byte stream. */
  open(path: string, signal: AbortSignal): Promise<ByteStream>;
  /** The body of a reply with status 200, of at most `limit` bytes. */
  get(path: string, limit: number, signal: AbortSignal): Promise<Bytes>;
}

/** One attempt to connect two peers, through the bridge. What comes over it is anyone's text. */
export interface Call {
  /** A call has a bounded number of messages, of bounded size. Past that, it is closed. */
  send(message: string): void;
  /** `undefined` once the other side has closed. It rejects with `peer-unreachable` if the callee is gone or busy. */
  receive(): Promise<string | undefined>;
  close(): void;
}
