/** Turns a transfer into a `Response`, whose body ends well only if its SHA-256 is the one that was asked for. */

import { sha256 } from "@noble/hashes/sha2.js";
import { abortable, type Bytes, LinkedAbortController, onAbort, TorError } from "@tearless/base";
import { toHex } from "@tearless/crypto";
import type { DownloadOptions } from "../api.ts";
import type { FileStore, TemporaryFile } from "./file-store.ts";
import { type Holders, type Piece, PieceDownloader } from "./piece-downloader.ts";
import { pieceCount } from "./pieces.ts";

/** Gives the data of each piece but the last. It is called in their order. */
type Earlier = (index: number) => Promise<Bytes>;

/** Takes all the pieces, whether or not the body is read: the first of them comes last. */
async function spool(
  next: () => Promise<Piece>,
  count: number,
  store: FileStore,
  signal: AbortSignal,
): Promise<TemporaryFile | undefined> {
  if (count === 0) return undefined;
  const temporary = await store.createTemporary();
  try {
    for (let left = count; left > 0; left--) {
      const { index, data } = await next();
      await temporary.put(index, data);
    }
    return temporary;
  } finally {
    onAbort(signal, () => void temporary.discard());
  }
}

function toBody(hash: string, last: Piece, earlier: Earlier, ending: AbortController): ReadableStream<Bytes> {
  const { signal } = ending;
  const digest = sha256.create();
  let index = 0;
  let stopListening: () => void;

  async function pull(controller: ReadableStreamDefaultController<Bytes>): Promise<void> {
    const isLast = index === last.index;
    const data = isLast ? last.data : await earlier(index++);
    signal.throwIfAborted();
    digest.update(data);
    if (isLast && toHex(digest.digest()) !== hash) {
      throw new TorError("integrity-mismatch", "The file's bytes do not match its hash. Discard them, and try again.");
    }
    if (data.length > 0) controller.enqueue(data);
    if (!isLast) return;
    stopListening();
    controller.close();
    ending.abort();
  }

  return new ReadableStream<Bytes>(
    {
      start(controller) {
        stopListening = onAbort(signal, (reason) => controller.error(reason));
      },
      pull: (controller) => pull(controller).catch((error: unknown) => ending.abort(error)),
      cancel: (reason) => ending.abort(reason),
    },
    { highWaterMark: 0 },
  );
}

/** Resolves once the size is proved. `closed` is the client's signal. */
export async function download(
  holders: Holders,
  store: FileStore,
  hash: string,
  { signal: callers, maxBytes = Number.POSITIVE_INFINITY, early = false, onProgress }: DownloadOptions,
  closed: AbortSignal,
): Promise<Response> {
  const ending = new LinkedAbortController(callers, closed);
  const { signal } = ending;
  const transfer = new PieceDownloader(holders, hash, early, signal);
  let received = 0;

  async function next(): Promise<Piece> {
    signal.throwIfAborted();
    const piece = await abortable(transfer.next(), signal);
    if (piece.size > maxBytes) {
      throw new TorError("too-large", `The file has ${piece.size} bytes, and maxBytes allows ${maxBytes}.`);
    }
    received += piece.data.length;
    onProgress?.(received, piece.size);
    return piece;
  }

  function fromSpool(count: number): Earlier {
    const spooled = spool(next, count, store, signal);
    spooled.catch((error: unknown) => ending.abort(error));
    return async (index) => {
      const data = await (await spooled)?.get(index);
      if (data) return data;
      throw new TorError("storage-failed", "Part of the download is no longer stored. Download it again.");
    };
  }

  try {
    const last = await next();
    const earlier = early ? async () => (await next()).data : fromSpool(pieceCount(last.size) - 1);
    const headers = { "Content-Length": `${last.size}`, "Content-Type": "application/octet-stream" };
    return new Response(toBody(hash, last, earlier, ending), { headers });
  } catch (error) {
    ending.abort(error);
    throw error;
  }
}
