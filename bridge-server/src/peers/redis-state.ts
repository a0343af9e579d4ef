/** The peer network's state in Redis. Each bridge holds a copy of all of it, so Redis needs no persistence. */

import { type Bytes, type Clock, TorError } from "@tearless/base";
import { equal } from "@tearless/crypto";
import { RedisLink } from "./redis-link.ts";
import { RedisRecords } from "./redis-records.ts";
import type { PeerState } from "./state.ts";

const FORMAT = 1;

export interface RedisOptions {
  readonly url: string;
  readonly clock: Clock;
  onDown(error: TorError): void;
}

export async function openRedisState({ url, clock, onDown }: RedisOptions): Promise<PeerState> {
  // Channels are common to all of a server's databases, so the names keep those apart.
  const prefix = `tearless:${FORMAT}:${Number(new URL(url).pathname.slice(1))}:`;
  const secrets = new Map<string, Bytes>();
  const tables: RedisRecords[] = [];
  const listeners: (() => void)[] = [];

  async function read(name: string): Promise<Bytes | undefined> {
    const value = await link.command<Buffer | null>("GET", `${prefix}secret:${name}`);
    return value ? new Uint8Array(value) : undefined;
  }

  async function propose(name: string, value: Bytes): Promise<Bytes> {
    await link.command("SET", `${prefix}secret:${name}`, value, "NX");
    return (await read(name)) ?? value;
  }

  const link: RedisLink = new RedisLink(url, {
    async restore() {
      for (const [name, secret] of secrets) {
        if (equal(await propose(name, secret), secret)) continue;
        throw new TorError(
          "keys-damaged",
          `Redis now has another "${name}" than this bridge: a bridge started while it was empty. Stop that one and empty Redis, or restart this one.`,
        );
      }
      for (const table of tables) await table.restore();
    },
    onUp() {
      for (const listener of listeners) listener();
    },
    onDown,
  });
  await link.open();

  return {
    isShared: true,
    get isUp() {
      return link.isUp;
    },
    onUp: (listener) => void listeners.push(listener),
    async secret(name, make, length) {
      const secret = secrets.get(name) ?? (await read(name)) ?? (await propose(name, await make()));
      if (secret.length !== (length ?? secret.length)) {
        const mend = "Restore it, or delete it to start with a new key";
        throw new TorError("keys-damaged", `The key "${prefix}secret:${name}" in Redis is damaged. ${mend}.`);
      }
      secrets.set(name, secret);
      return secret;
    },
    async records(name, bytes) {
      const table = new RedisRecords(link, `${prefix}${name}:`, bytes, clock);
      tables.push(table);
      await table.open();
      return table;
    },
    listen: (address, listener) => link.subscribe(`${prefix}to:${address}`, listener),
    async send(address, message) {
      return link.isUp && (await link.command<number>("PUBLISH", `${prefix}to:${address}`, message).catch(() => 0)) > 0;
    },
    close: async () => link.close(),
  };
}
