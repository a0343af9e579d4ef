/** The line syntax of C tor's configuration files. */

export interface TorrcLine {
  /** Counted from 1; the first of them if the line is continued. */
  readonly number: number;
  /** In lower case. */
  readonly option: string;
  readonly value: string;
}

const ESCAPES: Readonly<Record<string, string>> = { n: "\n", r: "\r", t: "\t" };

/** A comment starts at a `#` outside quotes. */
function withoutComment(line: string): string {
  return /^\s*\S+\s+"(?:[^"\\]|\\.)*"/s.exec(line.replace(/^\s*#.*/s, ""))?.[0] ?? line.replace(/#.*/s, "");
}

function unquote(value: string): string {
  const inside = /^"(.*)"$/s.exec(value)?.[1];
  return inside?.replace(/\\(.)/gs, (_, character: string) => ESCAPES[character] ?? character) ?? value;
}

export function parseTorrc(text: string): TorrcLine[] {
  const lines: TorrcLine[] = [];
  let continued: { number: number; text: string } | undefined;
  for (const [index, raw] of `${text}\n`.split(/\r\n?|\n/).entries()) {
    if (continued && /^\s*#/.test(raw)) continue;
    const number = continued?.number ?? index + 1;
    // `trim` also removes a byte-order mark.
    const line = ((continued?.text ?? "") + withoutComment(raw)).trim();
    continued = line.endsWith("\\") ? { number, text: line.slice(0, -1) } : undefined;
    if (continued || line === "") continue;
    const [option = ""] = line.split(/\s/, 1);
    const value = unquote(line.slice(option.length).trim());
    // A leading + says how the line combines with defaults, of which there are none here.
    lines.push({ number, option: option.replace(/^\+/, "").toLowerCase(), value });
  }
  return lines;
}
