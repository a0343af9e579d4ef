/** The descriptors of one kind that a cache holds, by digest: those that a recent consensus lists. */

import { type Bytes, DAY, HOUR } from "@tearless/base";
import { fromByteString, toByteString } from "@tearless/crypto";

/** A client may go on using a consensus for a day after its three hours. */
const KEPT_FOR = DAY + 3 * HOUR;
/** Bounds the history where consensuses come every few seconds. */
const KEPT_CONSENSUSES = 28;

/** Family lines are most of the bytes and repeat, so descriptors share them. */
interface FamilyLine {
  readonly text: string;
  users: number;
}

interface Entry {
  /** Of the last consensus that listed it. */
  listedAt: number;
  generation: number;
  held?: { readonly rest: Bytes; readonly familyAt: number; readonly family: FamilyLine };
}

export class DescriptorTable {
  readonly #capacity: number;
  /** In the order in which they were last listed. */
  readonly #entries = new Map<string, Entry>();
  readonly #families = new Map<string, FamilyLine>();
  #generation = 0;
  #size = 0;

  /** In bytes. */
  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** Takes the digests of a new consensus, and drops what has gone unlisted for long. */
  list(digests: Iterable<string>, validAfter: number): void {
    const generation = ++this.#generation;
    for (const digest of digests) {
      const entry = this.#entries.get(digest);
      this.#entries.delete(digest);
      this.#entries.set(digest, { ...entry, listedAt: validAfter, generation });
    }
    this.#dropWhile(
      (entry) => validAfter - entry.listedAt > KEPT_FOR || generation - entry.generation >= KEPT_CONSENSUSES,
    );
  }

  /** What the latest consensus lists and is not here. */
  missing(): string[] {
    return [...this.#entries]
      .filter(([, { generation, held }]) => generation === this.#generation && !held)
      .map(([key]) => key);
  }

  /** Keeps a copy, if the digest is listed and there is room. */
  put(digest: string, bytes: Bytes): boolean {
    this.#dropWhile(({ generation }) => generation < this.#generation && this.#size + bytes.length > this.#capacity);
    const entry = this.#entries.get(digest);
    if (!entry || entry.held || this.#size + bytes.length > this.#capacity) return false;
    const text = toByteString(bytes);
    const familyAt = text.indexOf("\nfamily ") + 1;
    const familyEnd = familyAt && text.indexOf("\n", familyAt) + 1;
    // Decoded anew, because a slice of `text` would keep all of it alive.
    const line = toByteString(bytes.subarray(familyAt, familyEnd));
    const family = this.#families.get(line) ?? { text: line, users: 0 };
    this.#families.set(family.text, family);
    const rest = new Uint8Array(bytes.length - line.length);
    rest.set(bytes.subarray(0, familyAt));
    rest.set(bytes.subarray(familyAt + line.length), familyAt);
    this.#size += rest.length + (family.users++ === 0 ? line.length : 0);
    entry.held = { rest, familyAt, family };
    return true;
  }

  /** In bytes; 0 if it is not here. */
  lengthOf(digest: string): number {
    const held = this.#entries.get(digest)?.held;
    return held ? held.rest.length + held.family.text.length : 0;
  }

  get(digest: string): Bytes | undefined {
    const held = this.#entries.get(digest)?.held;
    if (!held) return undefined;
    const { rest, familyAt, family } = held;
    const bytes = new Uint8Array(rest.length + family.text.length);
    bytes.set(rest.subarray(0, familyAt));
    bytes.set(fromByteString(family.text), familyAt);
    bytes.set(rest.subarray(familyAt), familyAt + family.text.length);
    return bytes;
  }

  #dropWhile(isUnwanted: (entry: Entry) => boolean): void {
    for (const [digest, entry] of this.#entries) {
      if (!isUnwanted(entry)) return;
      this.#entries.delete(digest);
      if (!entry.held) continue;
      const { rest, family } = entry.held;
      this.#size -= rest.length;
      if (--family.users > 0) continue;
      this.#families.delete(family.text);
      this.#size -= family.text.length;
    }
  }
}
