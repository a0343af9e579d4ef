/** Decompresses a directory reply, which may be several zlib streams in a row. */

import { type Bytes, concatAll, TorError } from "@tearless/base";
import { Z_NO_FLUSH, Z_OK, Z_STREAM_END, ZStream, zlibInflate, zlibInflateInit, zlibInflateReset } from "pako";

const OUTPUT_CHUNK = 64 * 1024;

export function inflateAll(compressed: Bytes, limit: number): Bytes {
  const stream = new ZStream();
  zlibInflateInit(stream);
  stream.input = compressed;
  stream.avail_in = compressed.length;
  const parts: Bytes[] = [];
  let length = 0;
  for (;;) {
    if (stream.avail_out === 0) {
      stream.output = new Uint8Array(OUTPUT_CHUNK);
      // Whole chunks are kept, and no piece for each stream: a reply may have millions of those.
      parts.push(stream.output);
      stream.next_out = 0;
      stream.avail_out = OUTPUT_CHUNK;
    }
    const start = stream.next_out;
    const status = zlibInflate(stream, Z_NO_FLUSH);
    length += stream.next_out - start;
    if (length > limit) throw new TorError("too-large", `A directory reply is over the limit of ${limit} bytes.`);
    if (status === Z_STREAM_END) {
      if (stream.avail_in === 0) return concatAll([...parts.slice(0, -1), stream.output.subarray(0, stream.next_out)]);
      zlibInflateReset(stream);
    } else if (status !== Z_OK) {
      throw new TorError("malformed", `A directory reply is damaged (${stream.msg || "it is cut short"}).`);
    }
  }
}
