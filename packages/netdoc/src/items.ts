/** The line format that all directory documents share (dir-spec, "Document meta-format"). */

import { type Bytes, messageOf, quote, TorError } from "@tearless/base";
import { fromBase64, toBase64, toByteString } from "@tearless/crypto";

const KEYWORD = /^@?[A-Za-z0-9][A-Za-z0-9-]*$/;
const BEGIN = "-----BEGIN ";
/** Far above what real documents have. They keep a few compressed bytes from becoming millions of objects. */
const MAX_ITEM_LENGTH = 128 * 1024;
const MAX_ITEMS_IN_SECTION = 1024;

/** A document's text, with one character for each byte, so that offsets count bytes. */
export class SourceText {
  readonly text: string;
  readonly #what: string;

  /** `what` names the document in errors, as in "The consensus". */
  constructor(bytes: Uint8Array, what: string) {
    this.text = toByteString(bytes);
    this.#what = what;
    const nul = bytes.indexOf(0);
    if (nul >= 0) this.fail(nul, "it holds a NUL byte");
  }

  fail(offset: number, problem: string, cause?: unknown): never {
    let line = 1;
    for (let at = this.text.indexOf("\n"); at >= 0 && at < offset; at = this.text.indexOf("\n", at + 1)) line++;
    throw new TorError("malformed", `${this.#what}, line ${line}: ${problem}.`, { cause });
  }

  /** Groups the items between two offsets. Each one for which `startsSection` is true opens a new group. */
  *sections(startsSection: (keyword: string) => boolean, from = 0, to = this.text.length): Generator<Section> {
    let items: Item[] = [];
    for (let start = from; start < to; ) {
      if (this.text[start] === "\n") {
        start++;
        continue;
      }
      const item = new Item(this, start);
      start = item.end;
      if (items.length > 0 && startsSection(item.keyword)) {
        yield new Section(items);
        items = [];
      }
      if (items.push(item) > MAX_ITEMS_IN_SECTION) item.fail(`makes over ${MAX_ITEMS_IN_SECTION} lines in one section`);
    }
    if (items.length > 0) yield new Section(items);
  }

  /** All the items between two offsets. */
  section(from = 0, to = this.text.length): Section {
    const [section] = this.sections(() => false, from, to);
    return section ?? this.fail(from, "it is empty");
  }
}

/** A keyword line, and the object under it if there is one. */
export class Item {
  readonly keyword: string;
  /** The rest of the line. */
  readonly value: string;
  readonly start: number;
  /** Just after the keyword line's newline. */
  readonly lineEnd: number;
  /** Just after the object, or the same as `lineEnd`. */
  readonly end: number;
  readonly #source: SourceText;
  readonly #objectType: string | undefined;

  constructor(source: SourceText, start: number) {
    const { text } = source;
    this.#source = source;
    this.start = start;
    this.lineEnd = this.end = text.indexOf("\n", start) + 1;
    if (this.lineEnd === 0) source.fail(start, "the last line is cut short");
    if (this.lineEnd - start > MAX_ITEM_LENGTH) source.fail(start, `it is longer than ${MAX_ITEM_LENGTH} bytes`);
    const line = text.slice(start, this.lineEnd - 1);
    const space = line.search(/[ \t]/);
    this.keyword = space < 0 ? line : line.slice(0, space);
    this.value = space < 0 ? "" : line.slice(space + 1).trim();
    if (!KEYWORD.test(this.keyword)) source.fail(start, `${quote(this.keyword)} is not a keyword`);
    if (!text.startsWith(BEGIN, this.lineEnd)) return;

    const beginLine = text.slice(this.lineEnd, text.indexOf("\n", this.lineEnd) + 1);
    this.#objectType = /^-----BEGIN ([\w -]+)-----\n$/.exec(beginLine)?.[1];
    const endLine = `\n-----END ${this.#objectType}-----\n`;
    const endAt = text.indexOf("\n-----", this.lineEnd);
    if (!this.#objectType || !text.startsWith(endLine, endAt)) this.fail("has an object with no matching end line");
    this.end = endAt + endLine.length;
    if (this.end - start > MAX_ITEM_LENGTH) this.fail(`has an object longer than ${MAX_ITEM_LENGTH} bytes`);
  }

  get words(): string[] {
    return this.value === "" ? [] : this.value.split(/[ \t]+/);
  }

  fail(problem: string, cause?: unknown): never {
    return this.#source.fail(this.start, `${quote(this.keyword)} ${problem}`, cause);
  }

  /** Runs a parser of this item's content, and adds the line number to its complaint. */
  parse<T>(parser: (item: Item) => T): T {
    try {
      return parser(this);
    } catch (error) {
      if (!(error instanceof TorError)) throw error;
      return this.fail(`is not valid (${messageOf(error).replace(/\.$/, "")})`, error);
    }
  }

  /** The decoded object, which must be of one of these types. */
  object(...types: string[]): Bytes {
    if (!types.includes(this.#objectType ?? "")) this.fail(`needs an object of type ${types[0]}`);
    const { text } = this.#source;
    const encoded = text.slice(text.indexOf("\n", this.lineEnd), text.lastIndexOf("\n", this.end - 2));
    return this.parse(() => fromBase64(encoded));
  }
}

/** Items that belong together, with the rules on how often each may occur. Unknown keywords are passed over. */
export class Section {
  readonly items: readonly Item[];

  constructor(items: readonly Item[]) {
    this.items = items;
  }

  get first(): Item {
    return this.items[0] as Item;
  }

  get last(): Item {
    return this.items.at(-1) as Item;
  }

  all(keyword: string): Item[] {
    return this.items.filter((item) => item.keyword === keyword);
  }

  optional(keyword: string): Item | undefined {
    let found: Item | undefined;
    for (const item of this.items) {
      if (item.keyword !== keyword) continue;
      if (found) item.fail("occurs twice");
      found = item;
    }
    return found;
  }

  one(keyword: string): Item {
    return this.optional(keyword) ?? this.first.fail(`is followed by no "${keyword}" line`);
  }

  /** The first item, which must have this keyword and not occur again. */
  startingWith(keyword: string): Item {
    if (this.first.keyword !== keyword) this.first.fail(`stands where "${keyword}" should`);
    return this.one(keyword);
  }
}

export function unpaddedBase64(bytes: Uint8Array): string {
  return toBase64(bytes).replace(/=+$/, "");
}

/** The lines of an object, without the last one's newline. */
export function formatObject(type: string, bytes: Uint8Array): string {
  return [`-----BEGIN ${type}-----`, ...(toBase64(bytes).match(/.{1,64}/g) ?? []), `-----END ${type}-----`].join("\n");
}
