/** Undoes what editors and other systems do to lines, and names what cannot be undone. */

import type { Piece } from "./piece.ts";

/** Lines with an empty value that C tor writes with a space at the end. */
const STRIPPED =
  /^(?:(?:client|server)-versions|params|pr|(?:dirreq|bridge|entry|exit|cell)-[a-z0-9-]+|[a-z0-9-]+-history .* s\))$/m;

/** `^` also matches after a carriage return, so a pattern that ran past one would take quadratic time. */
const SIGNS: readonly (readonly [RegExp, string])[] = [
  [/\t/, "tabs"],
  [/^(?!contact |platform )\S+ .*[^\s)] +$/m, "spaces at the ends of lines"],
  [/^(?!contact |platform )\S+ {2,}\S/m, "doubled spaces"],
  [STRIPPED, "lines that have lost the space at their end"],
  [/\n\n/, "empty lines"],
  [/[\x80-\xff]/, "text outside ASCII that may have been re-encoded"],
  [/^(?:contact|platform) .*\w\?+\w/m, "question marks that may have replaced other letters"],
];

/** A consensus may have hundreds of bad signatures, and each note reads all of its text. */
const notes = new WeakMap<Piece, string>();

/** To be added to the message for a bad signature. */
export function conversionNote(piece: Piece): string {
  const note = notes.get(piece) ?? noteOn(piece);
  notes.set(piece, note);
  return note;
}

function noteOn({ text, conversions }: Piece): string {
  const signs = SIGNS.filter(([pattern]) => pattern.test(text)).map(([, name]) => name);
  if (conversions.length + signs.length === 0) return " It was altered or forged, or converted by an editor.";
  const certainty = conversions.length > 0 ? "was" : "seems to have been";
  return (
    ` The file ${certainty} converted (${[...conversions, ...signs].join("; ")}), which can break a signature.` +
    " Get the original and copy it as binary. If that fails too, it was altered or forged."
  );
}

/** Undoes changes to one line at a time. None of them could be in a well-formed document. */
export class LineRepair {
  readonly conversions = new Set<string>();
  #returns = 0;

  repair(line: string): string {
    let end = line.length;
    while (line.charCodeAt(end - 1) === 13) end--;
    const returns = line.length - end;
    if (returns === 0) this.#returns = 0;
    else {
      // Some relays have signed a carriage return at the end of their own text.
      if (!/^(?:opt\s+)?(?:contact|platform)\s/.test(line)) this.#returns = returns;
      if (this.#returns > 0) this.conversions.add("CRLF line ends");
      end = line.length - Math.min(returns, this.#returns);
    }
    let start = 0;
    if (line.charCodeAt(0) === 0xef && line.startsWith("\xef\xbb\xbf")) {
      this.conversions.add("a byte-order mark");
      start = 3;
    }
    const unindented = start;
    while (start < end && (line[start] === " " || line[start] === "\t")) start++;
    if (start > unindented && start < end) this.conversions.add("indented lines");
    return line.slice(start, end);
  }

  /**
   * Joins the lines, less white space that was put at the end of every line, or of an object's first and last.
   * `asRead` is the text that they were cut from.
   */
  trimEnds(lines: readonly string[], asRead: string | undefined): string {
    const [first = ""] = lines;
    const added = first.slice(withoutSpace(first).length);
    const isEverywhere = added !== "" && lines.every((line) => line === "" || line.endsWith(added));
    const kept = isEverywhere ? lines.map((line) => line.slice(0, -added.length)) : lines;
    // Repairs only take characters away, so a text of the same length has had none.
    const isIntact = asRead?.length === kept.reduce((length, line) => length + line.length + 1, 0);
    const text = isIntact ? asRead : kept.concat("").join("\n") || "\n";
    const trimmed = /-----[ \t]/.test(text) ? text.replace(/^(-----[\w ]+-----)[ \t]+$/gm, "$1") : text;
    if (isEverywhere || trimmed !== text) this.conversions.add("spaces at the ends of lines");
    return trimmed;
  }
}

function withoutSpace(line: string): string {
  let end = line.length;
  while (line[end - 1] === " " || line[end - 1] === "\t") end--;
  return line.slice(0, end);
}
