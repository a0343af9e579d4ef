/** A document's text as its format reads it: lines, how often each may occur, and what to do about a fault. */

import { type Bytes, hasCode, messageOf } from "@tearless/base";
import { digest, fromByteString, toByteString } from "@tearless/crypto";
import { Item, SourceText, toFingerprint, unpaddedBase64 } from "@tearless/netdoc";
import type { Digests, Problem } from "./document.ts";
import { DocumentError, type Piece } from "./piece.ts";

const MAX_PROBLEMS = 1000;

/** When `checking`, lines that cannot be told apart are passed over, since parsing has listed them; all else throws. */
export type Mode = "strict" | "lenient" | "checking";
export type Parser<T> = (line: Line) => T;

/** UTF-8, or else Latin-1, which old relays wrote. */
export function decodeText(bytes: string): string {
  if (!/[\x80-\xff]/.test(bytes)) return bytes;
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(fromByteString(bytes));
  } catch {
    return bytes;
  }
}

/** `text` has one character for each byte. `fail(offset, problem)` throws in every mode. */
export class DocumentText extends SourceText {
  override readonly text: string;
  readonly piece: Piece;
  readonly problems: Problem[] = [];
  readonly #mode: Mode;
  readonly #read = new Map<string, Lines>();
  #counted = { offset: 0, lines: 0 };

  constructor(piece: Piece, mode: Mode) {
    super(new Uint8Array(0), piece.type);
    this.text = piece.text;
    this.piece = piece;
    this.#mode = mode;
  }

  override fail(offset: number, problem: string, cause?: unknown): never {
    let { offset: at, lines } = this.#counted;
    const last = Math.min(offset, this.text.length - 1);
    for (; at < last; at++) if (this.text[at] === "\n") lines++;
    for (; at > last && at > 0; at--) if (this.text[at - 1] === "\n") lines--;
    this.#counted = { offset: at, lines };
    const { type, firstLine, dropped } = this.piece;
    const line = firstLine + lines + dropped.findLastIndex((index) => index <= lines) + 1;
    throw new DocumentError("malformed", type === "unknown" ? "input" : type, line, problem, cause);
  }

  /** In lenient mode, a fault that `read` meets is listed and the result is undefined. */
  attempt<T>(read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      return this.#list(error);
    }
  }

  /** Adds a line number to the complaint of a parser that knows none. */
  located<T>(offset: number, read: () => T): T {
    try {
      return read();
    } catch (error) {
      if (error instanceof DocumentError || !hasCode(error, "malformed")) throw error;
      return this.fail(offset, messageOf(error).replace(/\.$/, ""), error);
    }
  }

  /** A fault that lenient mode lists and goes on from. */
  report(offset: number, problem: string): undefined {
    return this.attempt(() => this.fail(offset, problem));
  }

  #list(error: unknown): undefined {
    if (this.#mode !== "lenient" || !(error instanceof DocumentError) || error.code !== "malformed") throw error;
    if (this.problems.push({ line: error.line, message: error.problem }) <= MAX_PROBLEMS) return undefined;
    throw new DocumentError("too-large", this.piece.type, error.line, `it has over ${MAX_PROBLEMS} problems`, error);
  }

  /** The lines between two offsets. Asking again for the same ones gives the same object. */
  lines(from = 0, to = this.text.length): Lines {
    const known = this.#read.get(`${from}-${to}`);
    if (known) return known;
    const all: Line[] = [];
    for (let start = from; start < to; ) {
      if (this.text[start] === "\n") {
        start++;
        continue;
      }
      try {
        const line = new Line(this, start);
        all.push(line);
        start = line.end;
      } catch (error) {
        if (this.#mode !== "checking") this.#list(error);
        // With what there is of its object.
        const broken = /[^\n]*\n(?:-----BEGIN [^\n]*\n(?:[\w+/=]*\n){0,4096}(?:-----END [^\n]*\n)?)?/y;
        broken.lastIndex = start;
        start = broken.test(this.text) ? broken.lastIndex : to;
      }
    }
    const lines = new Lines(this, all, from);
    this.#read.set(`${from}-${to}`, lines);
    return lines;
  }

  unrecognized(): string[] {
    return [...this.#read.values()].flatMap((lines) => lines.unrecognized());
  }

  bytes(from = 0, to = this.text.length): Bytes {
    return fromByteString(this.text.slice(from, to));
  }

  /** Both digests of the same part. */
  async digests(from = 0, to = this.text.length): Promise<Digests> {
    const bytes = this.bytes(from, to);
    const [sha1, sha256] = await Promise.all([digest("SHA-1", bytes), digest("SHA-256", bytes)]);
    return { sha1: toFingerprint(sha1), sha256: unpaddedBase64(sha256) };
  }
}

function afterOpt(text: string, start: number): number {
  if (!text.startsWith("opt", start)) return start;
  let end = start + 3;
  while (text[end] === " " || text[end] === "\t") end++;
  return end > start + 3 && text[end] !== "\n" ? end : start;
}

/** An item. The `opt` that old documents put before a keyword is passed over, and `start` is after it. */
export class Line extends Item {
  isRead = false;
  readonly #text: DocumentText;

  constructor(text: DocumentText, start: number) {
    super(text, afterOpt(text.text, start));
    this.#text = text;
  }

  /** `value` for lines that people write, such as `contact`, decoded. */
  get freeText(): string {
    const rest = this.#text.text.slice(this.start + this.keyword.length, this.lineEnd);
    return decodeText(rest).trim();
  }

  get hasObject(): boolean {
    return this.end > this.lineEnd;
  }

  override parse<T>(parser: (line: this) => T): T {
    this.isRead = true;
    try {
      return parser(this);
    } catch (error) {
      if (error instanceof DocumentError || !hasCode(error, "malformed")) throw error;
      return this.fail(`is not valid (${messageOf(error).replace(/\.$/, "")})`, error);
    }
  }
}

/** Lines that belong together. A parser refuses a value with `refuse` or `line.fail`. */
export class Lines {
  readonly text: DocumentText;
  #all: readonly Line[];
  readonly #start: number;

  constructor(text: DocumentText, all: readonly Line[], start = all[0]?.start ?? 0) {
    this.text = text;
    this.#all = all;
    this.#start = start;
  }

  get all(): readonly Line[] {
    return this.#all;
  }

  /** The line, if there is one. A second is a fault. */
  find(keyword: string): Line | undefined {
    let found: Line | undefined;
    for (const line of this.#all) {
      if (line.keyword !== keyword) continue;
      if (found && !line.isRead) {
        this.text.report(line.start, `"${keyword}" occurs twice`);
        line.isRead = true;
      }
      found ??= line;
    }
    return found;
  }

  /** The one line with this keyword. It throws in every mode, so it is for checks, or for use inside `attempt`. */
  line(keyword: string): Line {
    return this.find(keyword) ?? this.text.fail(this.#start, `what starts here has no "${keyword}" line`);
  }

  /** Exactly once. In lenient mode the result may be undefined all the same, as the public types say. */
  one<T>(keyword: string, parser: Parser<T>): T {
    return this.text.attempt(() => this.line(keyword).parse(parser)) as T;
  }

  optional<T>(keyword: string, parser: Parser<T>): T | undefined {
    const line = this.find(keyword);
    return line && this.text.attempt(() => line.parse(parser));
  }

  /** Whether a line that may occur once is there. */
  flag(keyword: string): boolean {
    return this.optional(keyword, () => true) ?? false;
  }

  /** Every line with one of these keywords, in order. Lenient mode leaves out those that it lists as problems. */
  many<T>(keywords: string | readonly string[], parser: Parser<T>): T[] {
    const values: T[] = [];
    for (const line of this.#all) {
      const isWanted = typeof keywords === "string" ? line.keyword === keywords : keywords.includes(line.keyword);
      if (isWanted) this.text.attempt(() => values.push(line.parse(parser)));
    }
    return values;
  }

  /** If there is such a line, it must be the first. */
  startsWith(keyword: string): this {
    const line = this.find(keyword);
    if (line && line !== this.#all[0]) this.text.report(line.start, `"${keyword}" is not the first line`);
    return this;
  }

  /** If there is such a line, it must be the last. Call it first: what follows is unsigned, and gives no field. */
  endsWith(keyword: string): this {
    const end = this.#all.findIndex((line) => line.keyword === keyword) + 1;
    const [next] = end > 0 ? this.#all.slice(end) : [];
    if (!next) return this;
    this.text.report(next.start, `"${next.keyword.slice(0, 80)}" follows "${keyword}", which must be last`);
    for (const line of this.#all.slice(end)) line.isRead = true;
    this.#all = this.#all.slice(0, end);
    return this;
  }

  /** Groups the lines. Each one for which `opens` is true starts a group; the first group may start otherwise. */
  split(opens: (keyword: string) => boolean): Lines[] {
    const groups: Line[][] = [];
    for (const line of this.#all) {
      const last = groups[groups.length - 1];
      if (last && !opens(line.keyword)) last.push(line);
      else groups.push([line]);
    }
    return groups.map((group) => new Lines(this.text, group));
  }

  /** Takes the lines that nothing has read, for a part that lists its own. The document lists the rest. */
  unrecognized(): string[] {
    const found: string[] = [];
    for (const line of this.#all) {
      if (!line.isRead) found.push(decodeText(this.text.text.slice(line.start, line.end - 1)));
      line.isRead = true;
    }
    return found;
  }
}

/**
 * Text that was inside a document, encrypted or in base64. `what` names it in errors. C tor leaves the last newline
 * out of some.
 */
export function layerOf(bytes: Uint8Array, what: string): DocumentText {
  const text = toByteString(bytes);
  const piece = { type: what, annotations: [], firstLine: 1, dropped: [], conversions: [] };
  return new DocumentText({ ...piece, text: text.endsWith("\n") ? text : `${text}\n` }, "strict");
}
