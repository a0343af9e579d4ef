/** What the server asks of a chunked body beyond what a client does. RFC 9112, sections 7.1.1 and 7.1.2. */

import { trimBlanks } from "../message.ts";
import type { LineCheck } from "../read-body.ts";
import { HEAD_LIMIT, parseField } from "./read-request.ts";
import { Refusal } from "./refusal.ts";

const EXTENSION = /[ \t]*;[ \t]*[\w!#$%&'*+.^`|~-]+([ \t]*=[ \t]*([\w!#$%&'*+.^`|~-]+|"([^"\\]|\\.)*"))?/y;
/** A size line this long costs nothing, however small its chunk. */
const FREE_LINE = 16;

/** A quoted value that is left open would make another parser read on past the line's end. */
function checkExtensions(line: string): void {
  EXTENSION.lastIndex = line.search(/[^\da-f]|$/i);
  while (EXTENSION.lastIndex < line.length) {
    if (!EXTENSION.test(line)) throw new Refusal(400, "a chunk's extension is malformed");
  }
}

/** For one body. Its limit counts only data, so what is not data may run ahead of that by no more than a head. */
export function strictChunks(): LineCheck {
  let spare = HEAD_LIMIT;
  return (line, isTrailer) => {
    if (isTrailer) {
      parseField(line);
      spare -= line.length + 2;
    } else {
      checkExtensions(trimBlanks(line));
      spare = Math.min(HEAD_LIMIT, spare + Number.parseInt(line, 16) + FREE_LINE - line.length);
    }
    if (spare < 0) throw new Refusal(isTrailer ? 431 : 413, "its chunks' extensions and trailers are too long");
  };
}
