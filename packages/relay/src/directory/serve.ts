/** Answers the one HTTP request of a BEGIN_DIR stream. */

import {
  ByteQueue,
  type ByteStream,
  type Bytes,
  closeOnFailure,
  LinkedAbortController,
  MINUTE,
  SECOND,
  TorError,
  withDeadline,
} from "@tearless/base";
import { fromByteString } from "@tearless/crypto";
import { CachedDocument, Effort, type Encoding, encode, inPieces, PIECE } from "@tearless/directory";
import { type Cache, cacheRoutes } from "./cache-routes.ts";
import { admit, CACHE_LIMITS, type CacheQuota, PEER_LIMITS, quotaOf, release } from "./quota.ts";
import { answerRequest, BUSY, type DirectoryReply, type DirectoryRoute } from "./request.ts";

const REQUEST_TIME = 30 * SECOND;
/** For the peer to take each piece of the reply, and all of it. */
const PIECE_TIME = 2 * MINUTE;
const REPLY_TIME = 30 * MINUTE;

export interface DirectoryService extends Cache {
  /** The same object for all the requests of one peer, such as its link. They share that peer's limits. */
  readonly peer?: object | undefined;
  /** Further URLs, which are tried before the cache's own. */
  readonly routes?: readonly DirectoryRoute[] | undefined;
  readonly signal?: AbortSignal | undefined;
}

function tooSlow(): TorError {
  return new TorError("timeout", "A peer was too slow in sending a directory request, or in reading the reply.");
}

function head(status: number, reason: string, now: number, fields: readonly string[] = []): Bytes {
  const lines = [`HTTP/1.0 ${status} ${reason}`, `Date: ${new Date(now).toUTCString()}`, ...fields];
  return fromByteString(`${lines.join("\r\n")}\r\n\r\n`);
}

/** Joins small documents, so that cells are full. */
function* batched(documents: Iterable<Bytes>): Generator<Bytes> {
  const queue = new ByteQueue();
  for (const document of documents) {
    queue.push(document);
    while (queue.length >= PIECE) yield queue.take(PIECE);
  }
  if (queue.length > 0) yield queue.take();
}

async function* writesOf(
  { reply, encoding }: { reply: DirectoryReply; encoding: Encoding },
  quotas: readonly CacheQuota[],
  now: number,
): AsyncGenerator<Bytes> {
  if (!("body" in reply)) return yield head(reply.status, reply.reason, now);
  const { body } = reply;
  const fields = ["Content-Type: text/plain", `Content-Encoding: ${encoding}`];
  if (body instanceof CachedDocument) {
    const bytes = await body.in(encoding);
    yield head(200, "OK", now, [...fields, `Content-Length: ${bytes.length}`]);
    return yield* inPieces(bytes);
  }
  // Past its quota a peer is still served, since a bridge's user has nobody else to ask, but at no cost in time.
  const compresses = encoding !== "identity" && quotas.every((each) => each.mayCompress(body.length, now));
  if (compresses) for (const quota of quotas) quota.spend(body.length);
  yield head(200, "OK", now, fields);
  yield* encode(batched(body.documents), encoding, compresses ? Effort.quick : Effort.none);
}

/** Always closes the stream, and never rejects: whatever goes wrong becomes the reason for closing. */
export async function serveDirectory(stream: ByteStream, service: DirectoryService): Promise<void> {
  const { documents, peer, routes = [], clock } = service;
  const within = <T>(
    milliseconds: number,
    signal: AbortSignal | undefined,
    work: (signal: AbortSignal) => Promise<T>,
  ) => withDeadline({ milliseconds, error: tooSlow, signal }, (own) => closeOnFailure(stream, own, () => work(own)));

  const ending = new LinkedAbortController(service.signal);
  const cache = quotaOf(documents, CACHE_LIMITS);
  const request = {
    peer: peer && quotaOf(peer, PEER_LIMITS),
    drop: () => ending.abort(new TorError("too-large", "The directory is busy, and this peer has the most requests.")),
  };
  const quotas = request.peer ? [cache, request.peer] : [cache];
  const isBusy = !admit(cache, request);
  try {
    const answer = isBusy
      ? { reply: BUSY, encoding: "identity" as const }
      : await within(REQUEST_TIME, ending.signal, () => answerRequest(stream, [...routes, ...cacheRoutes(service)]));
    await within(REPLY_TIME, ending.signal, async (signal) => {
      for await (const piece of writesOf(answer, quotas, clock())) {
        await within(PIECE_TIME, signal, () => stream.write(piece));
      }
    });
    stream.close();
  } catch (error) {
    stream.close(error);
  } finally {
    ending.unlink();
    release(cache, request);
  }
}
