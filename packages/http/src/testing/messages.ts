/** Any headers and bodies, and the bytes that our writers make of them. */

import { concatAll } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { messageWrites } from "../write-message.ts";
import { sourceOf } from "./scripted.ts";

/** Their names differ from each other, and from all that mean something to a connection. */
export const anyHeaders = fc.uniqueArray(
  fc.tuple(
    fc.stringMatching(/^x-[a-z\d!#$%&'*+.^_`|~-]{0,8}$/),
    fc.stringMatching(/^([!-~\x80-\xff]([\t -~]{0,20}[!-~\x80-\xff])?)?$/),
  ),
  { selector: ([name]) => name, maxLength: 4 },
);

export const anyBody = fc
  .tuple(fc.array(fc.uint8Array({ maxLength: 40, size: "max" }), { maxLength: 4 }), fc.boolean())
  .map(([pieces, isChunked]) => {
    const text = toByteString(concatAll(pieces));
    return { pieces, text, length: isChunked ? undefined : text.length };
  });

export async function written(head, { pieces, length }) {
  const writes = [];
  for await (const bytes of messageWrites(head, { source: sourceOf(...pieces), length })) writes.push(bytes);
  return concatAll(writes);
}
