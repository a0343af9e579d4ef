/** Cuts input into documents, and holds no more than one of them at a time. */

import { quote } from "@tearless/base";
import { MAX_CONSENSUS_SIZE } from "@tearless/netdoc";
import { Decoder } from "./decode.ts";
import { closes, keywordOf, refine, startsAnother, typeStartedBy, whyUnknown } from "./detect.ts";
import type { Annotation } from "./document.ts";
import { DocumentError, type Piece } from "./piece.ts";
import { LineRepair } from "./repair.ts";
import { decodeText } from "./text.ts";

const MAX_LINE_LENGTH = 128 * 1024;
const MAX_STATUS_SIZE = MAX_CONSENSUS_SIZE;
const MAX_OTHER_SIZE = 1024 * 1024;
/** A vote of the public network has about 100,000. */
const MAX_LINES = 1_000_000;
/** Enough for a real consensus or vote, whose text then needs no copy. */
const SLICE = 8 * 1024 * 1024;
/** The lines of a network status's entries need no repair, and can neither start nor end a document. */
const END_OF_ENTRIES = /\n(?!(?:[rsavwpm]|pr|id|stats) )/g;

export interface SplitOptions {
  /** The type of every document, whatever it looks like. */
  readonly type: string | undefined;
  readonly isLenient: boolean;
  isSupported(type: string): boolean;
}

/** The document being gathered. Its size counts from the end of the one before. */
class PendingDocument {
  readonly annotations: Annotation[] = [];
  /** An element may be several lines: see `#takeEntries`. */
  readonly lines: string[] = [];
  lineCount = 0;
  /** Of a network status that came in one chunk: its text before any repair. */
  asRead: string | undefined;
  readonly dropped: number[] = [];
  /** The empty lines (true) and comments (false) since its last line. They count only if another follows. */
  gap: boolean[] = [];
  statedType: string | undefined;
  guessedType: string | undefined;
  opening = "";
  isClosed = false;
  firstLine = 0;
  size = 0;
  limit = MAX_OTHER_SIZE;
}

/** Counts up to `maxLines` lines of a legal length, none of which ends after `last`. */
function wholeLines(text: string, start: number, last: number, maxLines: number): { end: number; count: number } {
  const run = { end: start, count: 0 };
  while (run.count < maxLines) {
    const next = text.indexOf("\n", run.end);
    if (next < 0 || next > last || next - run.end >= MAX_LINE_LENGTH) break;
    run.end = next + 1;
    run.count++;
  }
  return run;
}

export class Splitter {
  readonly #options: SplitOptions;
  readonly #decoder = new Decoder();
  readonly #repair = new LineRepair();
  #pendingDocument = new PendingDocument();
  #rest = "";
  #line = 0;

  constructor(options: SplitOptions) {
    this.#options = options;
  }

  *push(chunk: Uint8Array): Generator<Piece> {
    for (let start = 0; start < chunk.length; start += SLICE) {
      yield* this.#cut(this.#decoder.decode(chunk.subarray(start, start + SLICE), false));
    }
  }

  *end(): Generator<Piece> {
    yield* this.#cut(this.#decoder.decode(new Uint8Array(0), true));
    // DOS marks the end of a file with Control-Z.
    if (this.#rest !== "" && this.#rest !== "\x1a") yield* this.#cut("\n");
    if (this.#pendingDocument.lines.length > 0) yield this.#finish();
    else if (this.#pendingDocument.annotations.some(({ name }) => name !== "type")) {
      this.#pendingDocument.firstLine = this.#line;
      if (!this.#options.isLenient) this.#fail("malformed", "it ends after annotations, without their document");
      yield { ...this.#finish(), type: "unknown" };
    }
  }

  *#cut(chunk: string): Generator<Piece> {
    const hasReturns = chunk.includes("\r");
    let start = 0;
    let opened: number | undefined;
    for (let end = chunk.indexOf("\n"); end >= 0; end = chunk.indexOf("\n", start)) {
      const raw = this.#rest + chunk.slice(start, end);
      this.#line++;
      this.#limitLine(raw);
      const line = this.#repair.repair(raw);
      const keyword = keywordOf(line);
      if (this.#pendingDocument.lines.length > 0 && this.#startsAnother(keyword)) yield this.#finish();
      const pendingDocument = this.#pendingDocument;
      if (pendingDocument.lines.length === 0) opened = this.#rest === "" ? start : undefined;
      this.#rest = "";
      this.#add(line, keyword, raw.length + 1);
      start = end + 1;
      if (pendingDocument.limit !== MAX_STATUS_SIZE) continue;
      if (!hasReturns) start = this.#takeEntries(chunk, start);
      pendingDocument.asRead = opened === undefined ? undefined : chunk.slice(opened, start);
    }
    this.#rest += chunk.slice(start);
    if (this.#rest.length >= MAX_LINE_LENGTH) this.#line++;
    this.#limitLine(this.#rest);
  }

  /** Adds a run of whole lines in one step, for speed alone, and returns where it ends. It stops short of a limit. */
  #takeEntries(chunk: string, start: number): number {
    const pendingDocument = this.#pendingDocument;
    if (pendingDocument.gap.length > 0 || !/\S/.test(pendingDocument.lines[0]?.at(-1) ?? "")) return start;
    END_OF_ENTRIES.lastIndex = start - 1;
    const last = Math.min(
      END_OF_ENTRIES.exec(chunk)?.index ?? chunk.length,
      start + pendingDocument.limit - pendingDocument.size - 1,
    );
    const { end, count } = wholeLines(
      chunk,
      start,
      last,
      MAX_LINES - pendingDocument.lineCount - pendingDocument.dropped.length,
    );
    if (count === 0) return start;
    pendingDocument.lines.push(chunk.slice(start, end - 1));
    pendingDocument.lineCount += count;
    pendingDocument.size += end - start;
    this.#line += count;
    return end;
  }

  #startsAnother(keyword: string): boolean {
    const { opening, isClosed, statedType, guessedType } = this.#pendingDocument;
    if (keyword[0] === "@") return true;
    if (!(guessedType ?? statedType ?? this.#options.type)) return keyword !== "r" && !!typeStartedBy(keyword);
    return startsAnother(keyword, opening, isClosed);
  }

  #limitLine(line: string): void {
    if (line.length < MAX_LINE_LENGTH) return;
    const hint = line.includes("\0") ? ", and holds NUL bytes" : "";
    this.#fail("too-large", `it is over the limit of ${MAX_LINE_LENGTH} bytes for a line${hint}. Check the file`);
  }

  #fail(code: "malformed" | "too-large", problem: string): never {
    throw new DocumentError(code, "input", this.#line, problem);
  }

  #add(line: string, keyword: string, size: number): void {
    const pendingDocument = this.#pendingDocument;
    pendingDocument.size += size;
    if (pendingDocument.size > pendingDocument.limit)
      this.#fail("too-large", `one document is over the limit of ${pendingDocument.limit} bytes`);
    if (pendingDocument.lineCount + pendingDocument.gap.length + pendingDocument.dropped.length > MAX_LINES) {
      this.#fail("too-large", `one document is over the limit of ${MAX_LINES} lines`);
    }
    if (line === "" || line[0] === "#") {
      if (pendingDocument.lines.length > 0) pendingDocument.gap.push(line === "");
    } else if (line[0] === "@") this.#annotate(keyword.slice(1), decodeText(line.slice(keyword.length)).trim());
    else {
      if (pendingDocument.lines.length === 0) this.#open(line, keyword);
      if (pendingDocument.gap.length > 0) this.#closeGap(line);
      pendingDocument.lines.push(line);
      pendingDocument.lineCount++;
      pendingDocument.isClosed ||= closes(keyword, pendingDocument.opening);
    }
  }

  /** The format allows empty lines between items, and signatures cover them. It has no comments. */
  #closeGap(next: string): void {
    const pendingDocument = this.#pendingDocument;
    for (const isEmpty of pendingDocument.gap) {
      if (isEmpty && !next.startsWith("-----")) {
        pendingDocument.lines.push("");
        pendingDocument.lineCount++;
      } else {
        pendingDocument.dropped.push(pendingDocument.lineCount);
        this.#repair.conversions.add(isEmpty ? "empty lines" : "comments");
      }
    }
    pendingDocument.gap = [];
  }

  #annotate(name: string, value: string): void {
    this.#pendingDocument.annotations.push({ name, value });
    if (name !== "type" || this.#options.type) return;
    const [type = "", version = "1.0"] = value.split(/\s+/);
    // A new major version may change the meaning of lines.
    const isReadable = this.#options.isSupported(type) && /^1(?:\.|$)/.test(version);
    this.#pendingDocument.statedType = isReadable ? type : "unknown";
    if (!isReadable && !this.#options.isLenient)
      this.#fail("malformed", `the type ${quote(value)} is not one that can be read`);
  }

  #open(line: string, keyword: string): void {
    const pendingDocument = this.#pendingDocument;
    pendingDocument.firstLine = this.#line;
    pendingDocument.opening = keyword;
    pendingDocument.guessedType = typeStartedBy(keyword);
    const type = this.#options.type ?? pendingDocument.statedType ?? pendingDocument.guessedType;
    if (!type && !this.#options.isLenient) this.#fail("malformed", whyUnknown(line));
    if (type?.includes("network-status")) pendingDocument.limit = MAX_STATUS_SIZE;
  }

  #finish(): Piece {
    const {
      annotations,
      lines,
      asRead,
      dropped,
      firstLine,
      statedType,
      guessedType = "unknown",
    } = this.#pendingDocument;
    this.#pendingDocument = new PendingDocument();
    const text = this.#repair.trimEnds(lines, asRead);
    const type = this.#options.type ?? statedType ?? refine(guessedType, text);
    const conversions = [...this.#decoder.conversions, ...this.#repair.conversions];
    return { type, annotations, text, firstLine, dropped, conversions };
  }
}
