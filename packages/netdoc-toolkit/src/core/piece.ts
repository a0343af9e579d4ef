/** One document's share of the input, and the error that names a line in it. */

import { TorError } from "@tearless/base";
import type { Annotation } from "./document.ts";

export interface Piece {
  readonly type: string;
  readonly annotations: readonly Annotation[];
  /** One character for each byte, without annotations, and with conversions undone. It ends in a newline. */
  readonly text: string;
  /** The input's number for the first line of `text`. */
  readonly firstLine: number;
  /** For each line that was left out, the index of the line of `text` that came after it. */
  readonly dropped: readonly number[];
  /** What was undone, as in "CRLF line ends". */
  readonly conversions: readonly string[];
}

export class DocumentError extends TorError {
  readonly line: number;
  /** The message without its place. */
  readonly problem: string;

  constructor(code: "malformed" | "too-large", what: string, line: number, problem: string, cause?: unknown) {
    super(code, `The ${what}, line ${line}: ${problem}.`, { cause });
    this.line = line;
    this.problem = problem;
  }
}
