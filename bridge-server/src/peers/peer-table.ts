/** The peers that one bridge lists, and the record in which it tells the other bridges of them. */

import { type Bytes, formatEndpoint } from "@tearless/base";
import { fromHex, Reader, toHex, Writer } from "@tearless/crypto";
import type { Peer } from "@tearless/peer";
import { peerEntry, time } from "@tearless/peer/wire";

export const TAG_LENGTH = 8;

export interface Entry {
  readonly peer: Peer;
  /** Stands for its address, in hexadecimal. */
  readonly tag: string;
  /** When it was listed. */
  readonly since: number;
}

/** Of two at one endpoint: a peer's new connection replaces its old one, and nobody else displaces it. */
export function prevails(entry: Entry, other: Entry): boolean {
  if (entry.peer.fingerprint === other.peer.fingerprint) return entry.since > other.since;
  return entry.since === other.since ? entry.peer.fingerprint < other.peer.fingerprint : entry.since < other.since;
}

export class PeerTable<Kept extends Entry = Entry> {
  /** By endpoint. */
  readonly entries = new Map<string, Kept>();
  readonly #tags = new Map<string, number>();

  static decode(bytes: Bytes): PeerTable {
    const table = new PeerTable();
    for (const reader = new Reader(bytes, "A bridge's peers"); reader.remaining > 0; ) {
      table.add({ peer: peerEntry.read(reader), tag: toHex(reader.bytes(TAG_LENGTH)), since: time.read(reader) });
    }
    return table;
  }

  encode(): Bytes {
    const writer = new Writer();
    for (const { peer, tag, since } of this.entries.values()) {
      peerEntry.write(writer, peer);
      time.write(writer.bytes(fromHex(tag)), since);
    }
    return writer.finish();
  }

  countOf(tag: string): number {
    return this.#tags.get(tag) ?? 0;
  }

  add(entry: Kept): void {
    this.entries.set(formatEndpoint(entry.peer.ipv4), entry);
    this.#tags.set(entry.tag, this.countOf(entry.tag) + 1);
  }

  /** False if it was not there. */
  remove(entry: Kept): boolean {
    const endpoint = formatEndpoint(entry.peer.ipv4);
    if (this.entries.get(endpoint) !== entry) return false;
    const left = this.countOf(entry.tag) - 1;
    if (left > 0) this.#tags.set(entry.tag, left);
    else this.#tags.delete(entry.tag);
    return this.entries.delete(endpoint);
  }
}
