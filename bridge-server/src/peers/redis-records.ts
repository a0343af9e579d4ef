/** A table of records that every bridge copies from Redis. Each write has a stamp, and the highest wins everywhere. */

import { type Bytes, type Clock, concat } from "@tearless/base";
import { randomBelow, toByteString, utf8 } from "@tearless/crypto";
import { type RedisLink, stateDown } from "./redis-link.ts";
import { type PeerRecord, type Records, RecordTable } from "./state.ts";

/** A stored record is its stamp and its expiry, in so many decimal digits each, and then its value. */
const DIGITS = 16;
const HEAD = new RegExp(`^\\d{${2 * DIGITS}}$`);
const BATCH = 64;

/** Stores a record unless Redis has a later one, and announces it with its key. */
const PUT = `
local old = tonumber(redis.call("GETRANGE", KEYS[1], 0, ${DIGITS - 1}))
if old and old >= tonumber(string.sub(ARGV[1], 1, ${DIGITS})) then return 0 end
redis.call("SET", KEYS[1], ARGV[1], "PX", ARGV[2])
return redis.call("PUBLISH", ARGV[3], KEYS[1] .. "\\0" .. ARGV[1])`;

interface Stamped extends PeerRecord {
  readonly stamp: number;
}

export class RedisRecords implements Records {
  readonly #link: RedisLink;
  readonly #prefix: string;
  readonly #clock: Clock;
  readonly #table: RecordTable<Stamped>;
  readonly #listeners: ((key: string, record: PeerRecord) => void)[] = [];

  /** `prefix` begins each key, and names the channel. */
  constructor(link: RedisLink, prefix: string, bytes: number, clock: Clock) {
    this.#link = link;
    this.#prefix = prefix;
    this.#clock = clock;
    this.#table = new RecordTable(bytes, clock);
  }

  async open(): Promise<void> {
    await this.#link.subscribe(this.#prefix, (message) => {
      const end = message.indexOf(0);
      if (end >= 0) this.#learn(message.subarray(0, end), message.subarray(end + 1));
    });
    await this.#load();
  }

  /** Takes what it has missed, and puts back what Redis may have lost. */
  async restore(): Promise<void> {
    await this.#load();
    const entries = this.#table.entries();
    while (entries.length > 0) await Promise.all(entries.splice(0, BATCH).map((entry) => this.#write(...entry)));
  }

  get(key: string): PeerRecord | undefined {
    return this.#table.get(key);
  }

  entries(): [string, PeerRecord][] {
    return this.#table.entries();
  }

  async put(key: string, { value, expires }: PeerRecord): Promise<void> {
    if (!this.#link.isUp) throw stateDown();
    // The random part keeps two bridges from giving one stamp to different values.
    const stamp = Math.max(Math.floor(this.#clock()) * 1000, this.#table.get(key)?.stamp ?? 0) + 1 + randomBelow(999);
    const record = { value, expires: Math.floor(expires), stamp };
    const written = this.#write(key, record);
    this.#keep(key, record);
    await written;
  }

  onChange(listener: (key: string, record: PeerRecord) => void): void {
    this.#listeners.push(listener);
  }

  async #write(key: string, { value, expires, stamp }: Stamped): Promise<void> {
    const head = [stamp, expires].map((number) => String(number).padStart(DIGITS, "0")).join("");
    const lifetime = String(Math.max(1, Math.ceil(expires - this.#clock())));
    await this.#link.command("EVAL", PUT, "1", this.#prefix + key, concat(utf8(head), value), lifetime, this.#prefix);
  }

  /** What makes room here goes from Redis too, which bounds that as well. */
  #keep(key: string, record: Stamped): void {
    const evicted = this.#table.set(key, record).map((each) => this.#prefix + each);
    if (evicted.length > 0) this.#link.command("UNLINK", ...evicted).catch(() => {});
  }

  #learn(name: Uint8Array, stored: Bytes): void {
    const key = new TextDecoder().decode(name).slice(this.#prefix.length);
    const head = toByteString(stored.subarray(0, 2 * DIGITS));
    if (!HEAD.test(head)) return;
    const numberAt = (start: number): number => Number(head.slice(start, start + DIGITS));
    const record = { stamp: numberAt(0), expires: numberAt(DIGITS), value: stored.slice(2 * DIGITS) };
    // Redis would refuse any other number when the record is put back, and the link would never be up again.
    if (!Number.isSafeInteger(record.stamp) || !Number.isSafeInteger(record.expires)) return;
    if (!(record.stamp > (this.#table.get(key)?.stamp ?? 0) && record.expires > this.#clock())) return;
    this.#keep(key, record);
    for (const listener of this.#listeners) listener(key, record);
  }

  async #load(): Promise<void> {
    let cursor = "0";
    do {
      const pattern = ["MATCH", `${this.#prefix}*`, "COUNT", String(BATCH)];
      const [next, names] = await this.#link.command<[Buffer, Buffer[]]>("SCAN", cursor, ...pattern);
      const values = names.length > 0 ? await this.#link.command<(Buffer | null)[]>("MGET", ...names.map(String)) : [];
      for (const [index, value] of values.entries()) {
        if (value) this.#learn(names[index] as Buffer, new Uint8Array(value));
      }
      cursor = String(next);
    } while (cursor !== "0");
  }
}
