/** Gathers a body into chunks that are worth a transaction each. */

import { abortable, type Bytes, deferred, MINUTE, TorError } from "@tearless/base";
import { free } from "./contents.ts";

const CHUNK_SIZE = 1024 * 1024;
/** How long bytes may wait for company. It is also how often a slow download shows progress. */
const LINGER = 500;
export const STALL_TIMEOUT = 2 * MINUTE;

export function stallError(): TorError {
  return new TorError("timeout", `The server sent nothing for ${STALL_TIMEOUT / MINUTE} minutes. Try again later.`);
}

async function within<T>(milliseconds: number, promise: Promise<T>, signal: AbortSignal): Promise<T | undefined> {
  const late = deferred<undefined>();
  const timer = setTimeout(late.resolve, milliseconds);
  try {
    return await abortable(Promise.race([promise, late.promise]), signal);
  } finally {
    clearTimeout(timer);
  }
}

/** A byte stream takes each chunk's buffer away from its source, so the reader is the only one who has it. */
function isByteStream(body: ReadableStream<Bytes>): boolean {
  try {
    body.getReader({ mode: "byob" }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

/** Reads only while the caller waits for a chunk. What came before a failure is handed out before that is thrown. */
export async function* batches(body: ReadableStream<Bytes>, signal: AbortSignal): AsyncGenerator<Bytes> {
  const ownsChunks = isByteStream(body);
  const reader = body.getReader();
  const buffer = new Uint8Array(CHUNK_SIZE);
  let filled = 0;
  let due = 0;
  let reading: Promise<ReadableStreamReadResult<Bytes>> | undefined;
  const take = (): Bytes => {
    const chunk = buffer.slice(0, filled);
    filled = 0;
    return chunk;
  };
  try {
    for (;;) {
      reading ??= reader.read();
      const result = await within(filled === 0 ? STALL_TIMEOUT : due - performance.now(), reading, signal);
      if (result?.done) break;
      if (result) reading = undefined;
      else if (filled === 0) throw stallError();
      for (let rest = result?.value; rest?.length; ) {
        if (filled === 0) due = performance.now() + LINGER;
        const part = rest.subarray(0, CHUNK_SIZE - filled);
        buffer.set(part, filled);
        filled += part.length;
        rest = rest.subarray(part.length);
        if (filled === CHUNK_SIZE) yield take();
      }
      if (result && ownsChunks) free(result.value.buffer);
      if (filled > 0 && (!result || performance.now() >= due)) yield take();
    }
  } catch (error) {
    if (filled > 0 && !signal.aborted) yield take();
    throw error;
  } finally {
    reader.cancel().catch(() => {});
  }
  if (filled > 0) yield take();
}
