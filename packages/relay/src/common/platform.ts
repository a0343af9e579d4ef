/** What a relay needs from the place where it runs. */

import type { ByteStream, Bytes, Clock, Endpoint } from "@tearless/base";
import type { LinkTransport, RelayIdentity } from "@tearless/protocol";

export interface RelayPlatform {
  readonly clock: Clock;
  readonly store: RelayStore;
  /** A connection to another relay's ORPort. The caller bounds the wait with `signal`, and checks that `relay` answers. */
  dial(endpoint: Endpoint, signal: AbortSignal, relay?: RelayIdentity): Promise<LinkTransport>;
  /** Without it, the relay is no exit, whatever its policy. */
  readonly exit?: ExitNetwork | undefined;
  /** The text names no client and no destination. */
  log(level: "debug" | "info" | "warn", message: string): void;
}

/** One relay has it to itself. */
export interface RelayStore {
  /** `undefined` only if there is no such record. Any other failure rejects. */
  get(name: string): Promise<Bytes | undefined>;
  /** All or nothing, and durable when it resolves. */
  put(name: string, value: Bytes): Promise<void>;
}

/** The caller bounds each wait with `signal`. */
export interface ExitNetwork {
  /** The name's addresses of both families. None if there is no such name; it rejects if the look-up failed. */
  resolve(name: string, signal: AbortSignal): Promise<readonly { readonly address: Bytes; readonly ttl: number }[]>;
  reverse(address: Bytes, signal: AbortSignal): Promise<string | undefined>;
  /**
   * The host is an address. The error's code gives the reason for END: `connection-refused`, `connection-reset`,
   * `connection-timeout`, `no-route`, or `too-large` when the machine is out of sockets.
   */
  connect(endpoint: Endpoint, signal: AbortSignal): Promise<ByteStream>;
}

/** A store that lasts as long as the process, for a relay that needs no lasting identity. */
export function memoryRelayStore(): RelayStore {
  const records = new Map<string, Bytes>();
  return {
    get: async (name) => records.get(name)?.slice(),
    async put(name, value) {
      records.set(name, new Uint8Array(value));
    },
  };
}
