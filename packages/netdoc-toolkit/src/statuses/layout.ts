/** Finds the parts of a network status, and walks through its entries. */

import type { DocumentText } from "../core/text.ts";
import type { RelayStatus } from "./entry.ts";

export const SIGNATURE = "directory-signature";

/** Offsets, in this order. A part that is absent starts where the next does. */
export interface Layout {
  readonly entries: number;
  readonly footer: number;
  readonly signatures: number;
}

/** The start of the next line after `from` that begins so, or else `to`. */
function nextLine(text: string, start: RegExp, from: number, to: number): number {
  start.lastIndex = from;
  return Math.min((start.exec(text)?.index ?? to) + 1, to);
}

const nextEntry = (text: string, from: number, to: number): number => nextLine(text, /\nr[ \t\n]/g, from, to);

/** Everything that gives a field lies before the first signature, and so is covered by it. */
export function layoutOf({ text }: DocumentText): Layout {
  const first = nextLine(text, /\ndirectory-(?:footer\s|signature[ \t])/g, 0, text.length);
  const signatures = nextLine(text, /\ndirectory-signature[ \t]/g, first - 1, text.length);
  return { entries: /^r[ \t]/.test(text) ? 0 : nextEntry(text, 0, first), footer: first, signatures };
}

export interface EntryReader<Entry> {
  /** Whether they must be in the order of their fingerprints. */
  readonly isSorted: boolean;
  read(from: number, to: number): Entry;
  readonly usual?: { read(text: string, start: number): Entry | undefined; readonly end: number };
}

/** Lenient mode leaves out an entry whose `r` line it lists as a problem: that entry is about no known relay. */
export function readEntries<Entry extends RelayStatus>(
  text: DocumentText,
  { entries: from, footer: to }: Pick<Layout, "entries" | "footer">,
  { isSorted, read, usual }: EntryReader<Entry>,
): Entry[] {
  const entries: Entry[] = [];
  let previous = "";
  for (let start = from; start < to; ) {
    const known = usual?.read(text.text, start);
    const end = known && usual ? usual.end : nextEntry(text.text, start, to);
    const entry = known ?? read(start, end);
    if (entry.fingerprint !== undefined) {
      if (isSorted && entry.fingerprint <= previous) text.report(start, "the entry is repeated or out of order");
      previous = entry.fingerprint;
      entries.push(entry);
    }
    start = end;
  }
  return entries;
}
