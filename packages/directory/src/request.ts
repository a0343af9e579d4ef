/** One HTTP request to a relay's directory, over BEGIN_DIR (dir-spec, "General-use HTTP URLs"). */

import {
  type Bytes,
  closeOnFailure,
  concatAll,
  MINUTE,
  quote,
  readToEnd,
  SECOND,
  TorError,
  withDeadline,
} from "@tearless/base";
import { type HeaderList, HttpConnection, type HttpRequest, type HttpResponse, headerValues } from "@tearless/http";
import type { Circuit } from "@tearless/protocol";
import { Z_NO_FLUSH, Z_OK, Z_STREAM_END, ZStream, zlibInflate, zlibInflateInit, zlibInflateReset } from "pako";

/** For the reply to begin, and for each further piece of it. */
const SILENCE = 30 * SECOND;
/** For the whole of it, as in C tor. */
const REQUEST_TIMEOUT_MS = 5 * MINUTE;

export interface DirectoryRequest {
  readonly path: string;
  readonly headers?: HeaderList;
  /** Of the reply, decompressed. */
  readonly limit: number;
  /** Asks for no compression, as C tor does for an onion service's descriptor. */
  readonly plain?: boolean;
}

/** `take` gets the reply's head, and the means to read its body. */
function exchange<T>(
  circuit: Circuit,
  request: Omit<HttpRequest, "version">,
  signal: AbortSignal,
  take: (response: HttpResponse, read: () => Promise<Bytes | undefined>) => Promise<T>,
): Promise<T> {
  const error = (): TorError => new TorError("timeout", "A relay was too slow in sending directory documents.");
  return withDeadline({ milliseconds: REQUEST_TIMEOUT_MS, error, signal }, async (overall) => {
    const connection = new HttpConnection(circuit.edge.beginDirectory());
    const step = <S>(work: () => Promise<S>): Promise<S> =>
      withDeadline({ milliseconds: SILENCE, error, signal: overall }, (own) => closeOnFailure(connection, own, work));
    try {
      const response = await step(() => connection.send({ ...request, version: "1.0" }));
      return await take(response, () => step(() => response.body.read()));
    } finally {
      connection.close();
    }
  });
}

/** `undefined` if the relay has no such document, or none newer than was asked for. */
export function requestDocument(
  circuit: Circuit,
  { path, headers = [], limit, plain }: DirectoryRequest,
  signal: AbortSignal,
): Promise<Bytes | undefined> {
  return exchange(
    circuit,
    plain
      ? { method: "GET", target: path, headers }
      : { method: "GET", target: `${path}.z`, headers: [["Accept-Encoding", "deflate, identity"], ...headers] },
    signal,
    async (response, read) => {
      if (response.status === 304 || response.status === 404) return undefined;
      if (response.status !== 200) {
        const answer = `${response.status} ${quote(response.statusText)}`;
        throw new TorError("directory-unavailable", `A relay answered a directory request with ${answer}.`);
      }
      const body = await readToEnd({ read }, limit, "A directory reply");
      return plain || headerValues(response.headers, "content-encoding")[0] === "identity"
        ? body
        : inflateAll(body, limit);
    },
  );
}

/** Gives the reply's status, whatever that is. */
export function postDocument(
  circuit: Circuit,
  path: string,
  document: Bytes,
  signal: AbortSignal,
): Promise<{ status: number; statusText: string }> {
  const unsent = [document];
  const body = { length: document.length, source: { read: async () => unsent.pop(), close: () => unsent.pop() } };
  const request = { method: "POST", target: path, headers: [], body };
  return exchange(circuit, request, signal, async ({ status, statusText }) => ({ status, statusText }));
}

const OUTPUT_CHUNK = 64 * 1024;

/** A reply may be several zlib streams in a row. */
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
