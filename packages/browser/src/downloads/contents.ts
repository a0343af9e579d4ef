/** Reads a download's stored bytes back, one chunk at a time: into a stream, a blob, a hash or a saved file. */

import { sha256 } from "@noble/hashes/sha2.js";
import { type Bytes, MINUTE, sleep, TorError } from "@tearless/base";
import { toHex } from "@tearless/crypto";
import type { DownloadStore, Entry } from "./store.ts";

/** This much is hashed in a few milliseconds, and then the page gets a turn. */
const SLICE = 256 * 1024;

export class MissingChunkError extends TorError {
  constructor() {
    super("storage-failed", "Part of the file is no longer stored. Download it again.");
  }
}

export async function* readChunks(
  store: DownloadStore,
  { id, received }: Entry,
  signal: AbortSignal,
): AsyncGenerator<Bytes> {
  for (let offset = 0; offset < received; ) {
    signal.throwIfAborted();
    const chunk = await store.chunk(id, offset);
    if (!chunk?.length || offset + chunk.length > received) throw new MissingChunkError();
    offset += chunk.length;
    yield chunk;
  }
}

/** Each chunk lasts only until the next is asked for. */
async function* freeing(chunks: AsyncIterable<Bytes>): AsyncGenerator<Bytes> {
  for await (const chunk of chunks) {
    yield chunk;
    free(chunk.buffer);
  }
}

export function toStream(chunks: AsyncIterator<Bytes>, onError?: (error: unknown) => void): ReadableStream<Bytes> {
  const pull = async (controller: ReadableStreamDefaultController<Bytes>): Promise<void> => {
    try {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    } catch (error) {
      onError?.(error);
      throw error;
    }
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}

/** A browser keeps a blob that it makes from a stream on disk, and one that it makes from buffers in memory. */
export async function toBlob(chunks: AsyncIterable<Bytes>, size: number): Promise<Blob> {
  let failure: unknown;
  const body = toStream(freeing(chunks), (error) => {
    failure = error;
  });
  try {
    const blob = await new Response(body, { headers: { "Content-Type": "application/octet-stream" } }).blob();
    if (blob.size !== size) throw new RangeError(`The copy has ${blob.size} of ${size} bytes.`);
    return blob;
  } catch (cause) {
    const message = "The browser has no room for a copy of the file. Free some disk space, or read it with stream().";
    throw failure ?? new TorError("storage-full", message, { cause });
  }
}

/** The SHA-256. WebCrypto would need the whole file in memory. */
export async function toHash(chunks: AsyncIterable<Bytes>): Promise<string> {
  const hash = sha256.create();
  // A timer would do too, but a hidden tab gets only one a second.
  const { port1, port2 } = new MessageChannel();
  const nextTask = (): Promise<unknown> =>
    new Promise((resolve) => {
      port1.onmessage = resolve;
      port2.postMessage(undefined);
    });
  try {
    for await (const chunk of freeing(chunks)) {
      for (let start = 0; start < chunk.length; start += SLICE) {
        if (start > 0) await nextTask();
        hash.update(chunk.subarray(start, start + SLICE));
      }
    }
    return toHex(hash.digest());
  } finally {
    port1.close();
  }
}

/** Gives a buffer's memory back at once. The garbage collector lets over a hundred megabytes of them gather first. */
export function free(buffer: ArrayBuffer & { transfer?(length: number): ArrayBuffer }): void {
  buffer.transfer?.(0);
}

/** Nothing tells when the browser has begun to read. */
const URL_LIFETIME = MINUTE;

/** Hands a blob to the browser's own download manager, which copies it to disk outside the page. */
export function saveBlob(blob: Blob, name: string, closing: AbortSignal): void {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  const revoke = (): void => URL.revokeObjectURL(href);
  sleep(URL_LIFETIME, closing).then(revoke, revoke);
}
