/** Text that was inside a document, encrypted or in base64. */

import { toByteString } from "@tearless/crypto";
import { DocumentText } from "./text.ts";

/** `what` names it in errors. C tor leaves the last newline out of some. */
export function layerOf(bytes: Uint8Array, what: string): DocumentText {
  const text = toByteString(bytes);
  const piece = { type: what, annotations: [], firstLine: 1, dropped: [], conversions: [] };
  return new DocumentText({ ...piece, text: text.endsWith("\n") ? text : `${text}\n` }, "strict");
}
