/** The engine of fetch: it follows redirects over pooled connections, and decodes and checks the last response. */

import { abortable, type Bytes, deferred } from "@tearless/base";
import type { BodySource } from "../message.ts";
import { decode } from "./decode.ts";
import { verified } from "./integrity.ts";
import { ConnectionPool, type PoolResponse } from "./pool.ts";
import { nextRequest } from "./redirect.ts";
import { isStream, normalizeMethod, parseUrl } from "./request.ts";
import type { Connect, FetchRequest, FetchResponse } from "./types.ts";

/** Milliseconds to wait for the end of a body that nobody wants, since a new connection costs more. */
const SKIP_TIME = 250;

async function skipBody({ body, finished }: PoolResponse<unknown>): Promise<void> {
  const late = deferred();
  const timer = setTimeout(late.resolve, SKIP_TIME);
  await Promise.race([finished, late.promise]);
  clearTimeout(timer);
  body.close();
}

/** An abort also withholds what has already arrived. */
function heeding(body: BodySource, signal: AbortSignal | undefined): BodySource {
  const read = async (): Promise<Bytes | undefined> => {
    if (signal?.aborted) body.close(signal.reason);
    signal?.throwIfAborted();
    return body.read();
  };
  return { read, close: (reason) => body.close(reason) };
}

export class Fetcher<Route, Key = string> {
  readonly #pool: ConnectionPool<Route, Key>;

  /** Requests share connections only if `idOf` gives their isolation keys the same text. */
  constructor(connect: Connect<Route, Key>, idOf: (key: Key) => string = JSON.stringify) {
    this.#pool = new ConnectionPool(connect, idOf);
  }

  /** The request's body is closed whatever happens. Its signal covers the response's body too. */
  async fetch(first: FetchRequest<Key>): Promise<FetchResponse<Route>> {
    const { signal, integrity } = first;
    let response: PoolResponse<Route> | undefined;
    let body: BodySource | undefined;
    try {
      signal?.throwIfAborted();
      let request = { ...first, url: parseUrl(first.url).href, method: normalizeMethod(first.method) };
      let followed = 0;
      for (; ; followed++) {
        response = await this.#pool.send(request);
        const next = nextRequest(request, response, followed);
        if (!next) break;
        await skipBody(response);
        request = next;
      }
      const { status, statusText, headers, route } = response;
      if (request.method === "HEAD" || [204, 205, 304].includes(status)) await skipBody(response);
      else body = decode(response.body, headers, signal);
      if (integrity) body = await abortable(verified(body, integrity), signal);
      signal?.throwIfAborted();
      const redirected = followed > 0;
      return { url: request.url, redirected, status, statusText, headers, body: body && heeding(body, signal), route };
    } catch (error) {
      (body ?? response?.body)?.close(error);
      // Once there is a response, its exchange has closed the body.
      if (!response && isStream(first.body)) first.body.close(error);
      throw error;
    }
  }

  /** Closes the idle connections. No present connection is used for another request. */
  clear(): void {
    this.#pool.clear();
  }
}
