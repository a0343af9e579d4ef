/** What a bridge keeps for its peer network. Bridges that share it act as one; this version is for a bridge alone. */

import type { Bytes, Clock } from "@tearless/base";
import { RecordTable } from "./record-table.ts";

export interface PeerRecord {
  readonly value: Bytes;
  /** In milliseconds since 1970. */
  readonly expires: number;
}

/** Records that expire. Every bridge holds a copy of all, so reads do not wait. */
export interface Records {
  get(key: string): PeerRecord | undefined;
  entries(): Iterable<readonly [string, PeerRecord]>;
  /**
   * The last write to a key wins, and the longest unwritten records make room. `get` has it at once. It resolves when
   * other bridges can have it, and rejects with `bridge-busy`, having changed nothing, if the state is down.
   */
  put(key: string, record: PeerRecord): Promise<void>;
  /** Tells of each record that another bridge has put, and not of those that expire or make room. */
  onChange(listener: (key: string, record: PeerRecord) => void): void;
}

export interface PeerState {
  /** Whether other bridges may have it too. */
  readonly isShared: boolean;
  /** False while what it shares cannot be reached. */
  readonly isUp: boolean;
  /** Called whenever it is up again. */
  onUp(listener: () => void): void;
  /**
   * The value that the first bridge to ask has made. It never changes. A name is lower-case letters and hyphens.
   * It rejects with `keys-damaged` if what is shared has another `length`.
   */
  secret(name: string, make: () => Promise<Bytes>, length?: number): Promise<Bytes>;
  /** To be asked once for each name. It resolves with the records that there are, and holds about `bytes` at most. */
  records(name: string, bytes: number): Promise<Records>;
  /** Receives what is sent to `address`. */
  listen(address: string, listener: (message: Bytes) => void): Promise<void>;
  /** Messages arrive in order. False if nobody listens, or the state is down. */
  send(address: string, message: Bytes): Promise<boolean>;
  close(): Promise<void>;
}

export function memoryState(clock: Clock = Date.now): PeerState {
  const secrets = new Map<string, Promise<Bytes>>();
  const listeners = new Map<string, (message: Bytes) => void>();
  return {
    isShared: false,
    isUp: true,
    onUp() {},
    secret(name, make) {
      const secret = secrets.get(name) ?? make();
      secrets.set(name, secret);
      return secret;
    },
    async records(_name, bytes) {
      const table = new RecordTable<PeerRecord>(bytes, clock);
      return {
        get: (key) => table.get(key),
        entries: () => table.entries(),
        put: async (key, record) => void table.set(key, record),
        onChange() {},
      };
    },
    listen: async (address, listener) => void listeners.set(address, listener),
    async send(address, message) {
      const listener = listeners.get(address);
      if (listener) queueMicrotask(() => listener(message));
      return listener !== undefined;
    },
    close: async () => listeners.clear(),
  };
}
