/** What a bridge keeps for its peer network. Bridges that share it act as one; this version is for a bridge alone. */

import { type Bytes, type Clock, inOwnBuffer, MINUTE, TorError } from "@tearless/base";
import { equal } from "@tearless/crypto";
import { type RelayStore, readKeyRecord, writeKeyRecord } from "@tearless/relay";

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

/** Keeps the peer network's secrets in the data directory too, so that its keys outlast every process. */
export function storedSecrets(store: RelayStore, inner: PeerState["secret"]): PeerState["secret"] {
  return async (name, make, length) => {
    const record = await store.get(name);
    const outcome = "Restore it from a backup. To start with a new key, delete it.";
    const stored: Bytes | undefined =
      record && (await readKeyRecord({ name, record, outcome }, async (fields) => fields.bytes("secret")));
    const secret = await inner(name, async () => stored ?? make(), length);
    if (!stored) await store.put(name, await writeKeyRecord({ secret }));
    else if (!equal(stored, secret)) {
      const mend = "To join the bridges of that Redis, delete the record. Otherwise give an empty Redis database";
      throw new TorError(
        "keys-damaged",
        `Redis has another key than the record "peers/${name}" in --data-dir. ${mend}.`,
      );
    }
    return secret;
  };
}

/** About what an entry costs beyond its bytes, so that tiny ones cannot pass the limit by their number. */
const ENTRY_COST = 384;

function costOf(key: string, { value }: PeerRecord): number {
  return key.length + value.length + ENTRY_COST;
}

/** Records that expire, within a limit of memory. */
export class RecordTable<Entry extends PeerRecord> {
  readonly #limit: number;
  readonly #clock: Clock;
  /** The longest unwritten comes first. */
  readonly #entries = new Map<string, Entry>();
  #size = 0;
  #sweptAt = 0;

  constructor(limit: number, clock: Clock) {
    this.#limit = limit;
    this.#clock = clock;
  }

  get(key: string): Entry | undefined {
    const entry = this.#entries.get(key);
    return entry && entry.expires > this.#clock() ? entry : undefined;
  }

  entries(): [string, Entry][] {
    this.#sweep();
    return [...this.#entries];
  }

  /** Returns the keys of the records that made room. */
  set(key: string, entry: Entry): string[] {
    if (Math.abs(this.#clock() - this.#sweptAt) > MINUTE) this.#sweep();
    this.#remove(key);
    this.#entries.set(key, { ...entry, value: inOwnBuffer(entry.value) });
    this.#size += costOf(key, entry);
    const evicted: string[] = [];
    for (const oldest of this.#entries.keys()) {
      if (this.#size <= this.#limit) break;
      this.#remove(oldest);
      evicted.push(oldest);
    }
    return evicted;
  }

  #sweep(): void {
    this.#sweptAt = this.#clock();
    for (const [key, { expires }] of this.#entries) if (expires <= this.#sweptAt) this.#remove(key);
  }

  #remove(key: string): void {
    const entry = this.#entries.get(key);
    if (entry) this.#size -= costOf(key, entry);
    this.#entries.delete(key);
  }
}
