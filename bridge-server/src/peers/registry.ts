/** Who is listed, at this bridge and at those that share its state. Each bridge holds a lease for all of its own. */

import { type Bytes, type Clock, DAY, formatEndpoint, hasCode, Mutex, SECOND, sleep } from "@tearless/base";
import { equal, randomBytes, toHex } from "@tearless/crypto";
import type { Fingerprint } from "@tearless/netdoc";
import type { Peer } from "@tearless/peer";
import { peerEndpoint } from "@tearless/peer/signalling";
import { MAX_PEERS, type Reason } from "@tearless/peer/wire";
import { type Entry, PeerTable, prevails } from "./peer-table.ts";
import type { PeerRecord, PeerState, Records } from "./state.ts";

export const LEASE = 30 * SECOND;
const RENEWAL = 10 * SECOND;
/** Several times the longest list, for the tables of bridges that have crashed. */
const ALL_TABLES_BYTES = 32_000_000;

/** The least time between two documents that name so many peers. It bounds the bytes that changes cause. */
export function pauseFor(peers: number): number {
  return 50 + peers / 5;
}

export interface Member<Line> extends Entry {
  readonly line: Line;
}

export interface RegistryParts {
  readonly state: PeerState;
  readonly limits: { readonly peers: number; readonly peersPerAddress: number };
  readonly clock: Clock;
}

export class PeerRegistry<Line extends { refuse(reason: Reason): void }> {
  /** This bridge's name among those that share the state. */
  readonly bridge = toHex(randomBytes(8));
  readonly #parts: RegistryParts;
  readonly #own = new PeerTable<Member<Line>>();
  readonly #others = new Map<string, { table: PeerTable; value: Bytes; expires: number }>();
  #records: Records | undefined;
  #renewal: NodeJS.Timeout | undefined;
  #revision = 0;
  readonly #writing = new Mutex();
  #queued: Promise<boolean> | undefined;
  #writtenAt = -Infinity;

  constructor(parts: RegistryParts) {
    this.#parts = parts;
  }

  async open(): Promise<void> {
    const { state } = this.#parts;
    if (!state.isShared) return;
    this.#records = await state.records("listed", ALL_TABLES_BYTES);
    for (const [bridge, record] of this.#records.entries()) this.#learn(bridge, record);
    this.#records.onChange((bridge, record) => this.#learn(bridge, record));
    this.#renewal = setInterval(() => void this.announce(), RENEWAL);
    state.onUp(() => void this.announce());
  }

  get size(): number {
    return this.#own.entries.size;
  }

  /** It changes whenever `peers` may have. */
  get revision(): number {
    this.#tables();
    return this.#revision;
  }

  /** In the order of their fingerprints, which tells neither when nor where each was listed. */
  peers(): Peer[] {
    const winners = new Map<string, Entry>();
    for (const [, table] of this.#tables()) {
      for (const [endpoint, entry] of table.entries) {
        const rival = winners.get(endpoint);
        if (!rival || prevails(entry, rival)) winners.set(endpoint, entry);
      }
    }
    const peers = Array.from(winners.values(), ({ peer }) => peer).slice(0, MAX_PEERS);
    return peers.sort((first, second) => (first.fingerprint < second.fingerprint ? -1 : 1));
  }

  peer(fingerprint: Fingerprint): Peer | undefined {
    return this.find(fingerprint)?.peer;
  }

  /** The peer if it is listed, and the bridge at which it is. */
  find(fingerprint: Fingerprint): { peer: Peer; bridge: string } | undefined {
    const found = this.#at(formatEndpoint(peerEndpoint(fingerprint)));
    return found?.entry.peer.fingerprint === fingerprint ? { peer: found.entry.peer, bridge: found.bridge } : undefined;
  }

  lineOf(fingerprint: Fingerprint): Line | undefined {
    const member = this.#own.entries.get(formatEndpoint(peerEndpoint(fingerprint)));
    return member?.peer.fingerprint === fingerprint ? member.line : undefined;
  }

  /** The peer has proven its keys. */
  admit(peer: Peer, tag: string, line: Line): Member<Line> | Reason {
    const { limits, clock } = this.#parts;
    const endpoint = formatEndpoint(peer.ipv4);
    const old = this.#at(endpoint)?.entry;
    if (old && old.peer.fingerprint !== peer.fingerprint) return "collision";
    const sum = (count: (table: PeerTable) => number) =>
      this.#tables().reduce((all, [, table]) => all + count(table), 0);
    if (old?.tag !== tag && sum((table) => table.countOf(tag)) >= limits.peersPerAddress) return "address-peers";
    if (!old && sum((table) => table.entries.size) >= Math.min(limits.peers, MAX_PEERS)) return "peers";
    const replaced = this.#own.entries.get(endpoint);
    if (replaced) this.#displace(replaced, "replaced");
    const member = { peer, tag, line, since: Math.max(clock(), (old?.since ?? 0) + 1) };
    this.#own.add(member);
    this.#revision++;
    return member;
  }

  remove(member: Member<Line>): void {
    if (!this.#own.remove(member)) return;
    this.#revision++;
    void this.announce();
  }

  /** Tells the other bridges who is listed here, and renews the lease. False if it could not. */
  announce(): Promise<boolean> {
    const records = this.#records;
    if (!records) return Promise.resolve(true);
    this.#queued ??= this.#writing.run(undefined, async () => {
      await sleep(Math.max(0, this.#writtenAt + pauseFor(this.size) - performance.now()));
      this.#queued = undefined;
      this.#writtenAt = performance.now();
      return records.put(this.bridge, { value: this.#own.encode(), expires: this.#parts.clock() + LEASE }).then(
        () => true,
        () => false,
      );
    });
    return this.#queued;
  }

  /** Resolves when the other bridges have been told of the peers that have left. */
  async close(): Promise<void> {
    clearInterval(this.#renewal);
    this.#records = undefined;
    await this.#writing.run(undefined, async () => {});
  }

  #tables(): [string, PeerTable][] {
    const tables: [string, PeerTable][] = [[this.bridge, this.#own]];
    for (const [bridge, { table, expires }] of this.#others) {
      if (expires > this.#parts.clock()) tables.push([bridge, table]);
      else if (this.#others.delete(bridge)) this.#revision++;
    }
    return tables;
  }

  #at(endpoint: string): { bridge: string; entry: Entry } | undefined {
    let found: { bridge: string; entry: Entry } | undefined;
    for (const [bridge, table] of this.#tables()) {
      const entry = table.entries.get(endpoint);
      if (entry && (!found || prevails(entry, found.entry))) found = { bridge, entry };
    }
    return found;
  }

  #displace(member: Member<Line>, reason: Reason): void {
    this.remove(member);
    member.line.refuse(reason);
  }

  #learn(bridge: string, { value, expires: claimed }: PeerRecord): void {
    if (bridge === this.bridge) return;
    const expires = Math.min(claimed, this.#parts.clock() + LEASE);
    const known = this.#others.get(bridge);
    if (known && equal(known.value, value)) {
      known.expires = expires;
      return;
    }
    let table: PeerTable;
    try {
      table = PeerTable.decode(value);
    } catch (error) {
      if (hasCode(error, "malformed")) return;
      throw error;
    }
    // A peer's next connection is dated after its last, and that date must still fit a table.
    const latest = this.#parts.clock() + DAY;
    if ([...table.entries.values()].some(({ since }) => since > latest)) return;
    this.#others.set(bridge, { table, value, expires });
    this.#revision++;
    // Two bridges may each have admitted a peer before hearing of the other's. Both then decide alike.
    for (const [endpoint, entry] of table.entries) {
      const member = this.#own.entries.get(endpoint);
      if (!member || !prevails(entry, member)) continue;
      this.#displace(member, entry.peer.fingerprint === member.peer.fingerprint ? "replaced" : "collision");
    }
  }
}
