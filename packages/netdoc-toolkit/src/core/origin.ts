/** Remembers the text that each document came from. Checks read that, so changing a field cannot sway them. */

import { TorError } from "@tearless/base";
import type { DocumentBase, Problem } from "./document.ts";
import type { Piece } from "./piece.ts";
import { DocumentText } from "./text.ts";

interface Origin {
  readonly piece: Piece;
  readonly problems: readonly Problem[];
}

const origins = new WeakMap<object, Origin>();

export function remember(document: DocumentBase, piece: Piece): void {
  origins.set(document, { piece, problems: [...document.problems] });
}

export function originOf(document: DocumentBase): Origin {
  const origin = origins.get(document);
  if (origin) return origin;
  throw new TorError("bad-argument", "That is not a parsed document. Pass the object that parsing gave, not a copy.");
}

/** Its text, on which a missing or malformed value throws. */
export function textOf(document: DocumentBase): DocumentText {
  return new DocumentText(originOf(document).piece, "checking");
}
