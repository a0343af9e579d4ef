/** Undoes content codings (RFC 9110, section 8.4.1), no faster than the result is read. */

import { type Bytes, closedError, quote, StreamReader, sleep, TorError } from "@tearless/base";
import {
  Z_BUF_ERROR,
  Z_NO_FLUSH,
  Z_OK,
  Z_STREAM_END,
  ZStream,
  zlibInflate,
  zlibInflateInit2,
  zlibInflateReset,
} from "pako";
import { type BodySource, type HeaderList, headerMembers } from "../message.ts";

const CODING_LIMIT = 5;
const OUTPUT_CHUNK = 64 * 1024;
/** Bytes after the end of a coding are skipped, up to this many. */
const JUNK_LIMIT = 64 * 1024;
/** `DecompressionStream` expands all that it is given at once, and ten bytes of brotli can stand for 16 MiB. */
const BROTLI_SLICE = 32;
/** Nested codings can keep a decoder busy without any I/O, so it lets other tasks run after this much output. */
const BURST = 4 * 1024 * 1024;

function damaged(coding: string, fault: string, cause?: unknown): TorError {
  return new TorError("http-decoding", `The response's ${coding} coding is damaged: ${fault}.`, { cause });
}

/** The first two bytes, which stay unread. */
async function peek(input: StreamReader): Promise<number> {
  await input.fill(2);
  const start = input.take(2);
  input.unread(start);
  return ((start[0] ?? 0) << 8) | (start[1] ?? 0);
}

/** With pako, because `DecompressionStream` has no bound on its output and refuses a second gzip member. */
async function* inflate(input: StreamReader, coding: string): AsyncGenerator<Bytes> {
  const gzip = coding !== "deflate";
  const start = await peek(input);
  // Some servers leave out the zlib wrapper. RFC 1950, section 2.2, says how it starts.
  const wrapped = (start & 0x8f00) === 0x0800 && start % 31 === 0;
  const stream = new ZStream();
  zlibInflateInit2(stream, gzip ? 31 : wrapped ? 15 : -15);
  stream.output = new Uint8Array(OUTPUT_CHUNK);
  for (;;) {
    const chunk = input.take(OUTPUT_CHUNK);
    Object.assign(stream, { input: chunk, next_in: 0, avail_in: chunk.length, next_out: 0, avail_out: OUTPUT_CHUNK });
    const status = zlibInflate(stream, Z_NO_FLUSH);
    if (status !== Z_OK && status !== Z_STREAM_END && status !== Z_BUF_ERROR) {
      throw damaged(coding, stream.msg || "it needs a dictionary");
    }
    input.unread(chunk.subarray(stream.next_in));
    if (stream.next_out > 0) yield stream.output.slice(0, stream.next_out);
    if (status === Z_STREAM_END) {
      // RFC 1952, section 2.2: another member may follow.
      if (!gzip || (await peek(input)) !== 0x1f8b) break;
      zlibInflateReset(stream);
    } else if (stream.avail_out > 0 && !(await input.fill(1))) {
      throw damaged(coding, "it is cut short");
    }
  }
  // The message must still come to its proper end.
  if (await input.fill(JUNK_LIMIT + 1)) throw damaged(coding, `over ${JUNK_LIMIT / 1024} KiB follow its end`);
}

async function* unbrotli(input: StreamReader): AsyncGenerator<Bytes> {
  let decoder: DecompressionStream;
  try {
    decoder = new DecompressionStream("brotli" as CompressionFormat);
  } catch {
    throw new TorError("http-decoding", 'This platform cannot decode brotli. Leave "br" out of Accept-Encoding.');
  }
  let failure: { reason: unknown } | undefined;
  const pull = async (controller: ReadableStreamDefaultController<BufferSource>): Promise<void> => {
    const slice = await input.read(BROTLI_SLICE).catch((reason) => {
      failure = { reason };
      throw reason;
    });
    if (slice) controller.enqueue(slice);
    else controller.close();
  };
  const reader = new ReadableStream({ pull }, { highWaterMark: 0 }).pipeThrough(decoder).getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      if (next.value.length > 0) yield next.value;
    }
  } catch (cause) {
    throw failure ? failure.reason : damaged("br", "it is cut short or is not brotli", cause);
  } finally {
    reader.cancel().catch(() => {});
  }
}

function decodeOne(source: BodySource, coding: string, signal: AbortSignal | undefined): BodySource {
  const input = new StreamReader(source);
  const chunks = coding === "br" ? unbrotli(input) : inflate(input, coding);
  let closed: { reason: unknown } | undefined;
  let started = false;
  let burst = 0;
  const close = (reason: unknown = closedError()): void => {
    closed ??= { reason };
    source.close(reason);
    void chunks.return(undefined);
  };
  const read = async (): Promise<Bytes | undefined> => {
    if (burst > BURST) {
      burst = 0;
      await sleep(0);
    }
    signal?.throwIfAborted();
    if (closed) throw closed.reason;
    // Servers label an empty body with a coding too.
    started ||= await input.fill(1);
    const chunk: Bytes | undefined = started ? (await chunks.next()).value : undefined;
    burst += chunk?.length ?? 0;
    return chunk;
  };
  return {
    close,
    read: () =>
      read().then(
        (chunk) => (closed ? Promise.reject(closed.reason) : chunk),
        (error) => {
          close(error);
          throw error;
        },
      ),
  };
}

/** With a coding that is not known, the body stays as it came. Fetch standard, "handle content codings". */
export function decode(body: BodySource, headers: HeaderList, signal: AbortSignal | undefined): BodySource {
  const codings = headerMembers(headers, "content-encoding").filter((name) => name && name !== "identity");
  if (codings.length > CODING_LIMIT) {
    throw new TorError("http-decoding", `The response has over ${CODING_LIMIT} codings: ${quote(codings.join())}.`);
  }
  if (!codings.every((name) => /^(br|deflate|gzip|x-gzip)$/.test(name))) return body;
  return codings.reduceRight((source, coding) => decodeOne(source, coding, signal), body);
}
