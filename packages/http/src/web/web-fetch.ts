/** The caller's half of fetch: the standard's arguments go in, and its `Response` comes out. */

import { abortable, Inbox, quote, TorError } from "@tearless/base";
import { fromByteString } from "@tearless/crypto";
import type { FetchRequest, FetchResponse } from "../fetch/types.ts";
import { badArgument, type HeaderList } from "../message.ts";
import { type Extracted, extractBody, isA, takeBody } from "./request-body.ts";
import { type Received, toResponse } from "./response.ts";

export interface FetchInit extends RequestInit {
  /** Requests with different keys never share a connection or a circuit. */
  isolation?: string;
  duplex?: "half";
}

/** By name in lower case. */
type Fields = Map<string, HeaderList[number]>;

/** Only Request knows what a relative URL is relative to, in a page and in a worker alike. */
function resolve(text: string): string {
  try {
    return new Request(text).url;
  } catch {
    if (!text.includes("@")) throw badArgument(`${quote(text)} is not a valid URL.`);
    throw badArgument("The URL is not valid, or holds credentials, which belong in an Authorization header.");
  }
}

/** A browser's Request would strip Cookie and User-Agent, and Headers would lose the order and the case. */
function readHeaders(given: unknown): Fields {
  if (typeof given !== "object" || !given) throw badArgument("Give headers as an object, as pairs or as Headers.");
  const fields: Fields = new Map();
  for (const pair of Symbol.iterator in given ? (given as Iterable<unknown>) : Object.entries(given)) {
    if (!Array.isArray(pair) || pair.length !== 2) throw badArgument("A header is a pair of a name and a value.");
    const name = String(pair[0]);
    const value = /[^\t\n\r ](?:.*[^\t\n\r ])?/s.exec(String(pair[1]))?.[0] ?? "";
    const key = name.toLowerCase();
    const field = fields.get(key);
    if (field) field[1] += `${key === "cookie" ? ";" : ","} ${value}`;
    else fields.set(key, [name, value]);
  }
  return fields;
}

function addHeader(fields: Fields, name: string, value: string | undefined): void {
  if (value && !fields.has(name.toLowerCase())) fields.set(name.toLowerCase(), [name, value]);
}

/** `send` honours the request's signal for the head and the body. `onResponse` also sees each clone. */
export function webFetch<Route, Context = undefined>(
  send: (request: FetchRequest, context: Context | undefined) => Promise<FetchResponse<Route>>,
  onResponse: (response: Response, route: Route) => void,
): (input: string | URL | Request, init?: FetchInit, context?: Context) => Promise<Response> {
  // Taken now, because the caller may put the result in its place. It is given nothing but blob: URLs.
  const platformFetch = globalThis.fetch;
  /** In Node, a Request's signal stops following the caller's once the Request is collected. */
  const owners = new WeakMap<AbortSignal, Request>();

  return async (input, options, context) => {
    const init = options ?? {};
    const request = isA<Request>(input, "Request") ? input : undefined;
    const url = request?.url ?? resolve(String(input));
    const method = String(init.method ?? request?.method ?? "GET");
    const redirect = init.redirect ?? request?.redirect ?? "follow";
    const integrity = String(init.integrity ?? request?.integrity ?? "");
    const signal = (init.signal === undefined ? request?.signal : init.signal) ?? undefined;
    const { isolation } = init;
    if (!["follow", "manual", "error"].includes(redirect)) throw badArgument("redirect is follow, manual or error.");
    if (isolation !== undefined && typeof isolation !== "string") throw badArgument("isolation must be a string.");
    if (signal && typeof signal.throwIfAborted !== "function") throw badArgument("signal must be an AbortSignal.");
    if (request && signal === request.signal) owners.set(signal, request);
    const fields = readHeaders(init.headers ?? request?.headers ?? []);

    // There is no cache here, but those on the way are told. Fetch standard, "HTTP-network-or-cache fetch".
    const cache = init.cache ?? request?.cache;
    if (cache === "no-cache") addHeader(fields, "Cache-Control", "max-age=0");
    if (cache === "no-store" || cache === "reload") {
      for (const name of ["Pragma", "Cache-Control"]) addHeader(fields, name, "no-cache");
    }

    if (/^(blob|data):/.test(url)) {
      signal?.throwIfAborted();
      // The platform checks `integrity`. Otherwise it is spared data: URLs, which a page's policy may forbid it.
      if (url.startsWith("data:") && !integrity) {
        return toResponse(readDataUrl(url, method.toUpperCase()), signal, () => {});
      }
      return platformFetch(url, { method, headers: [...fields.values()], integrity, signal }).catch((cause) => {
        signal?.throwIfAborted();
        const message = `${quote(url)} cannot be read. Check the URL, integrity and the page's connect-src.`;
        throw new TorError("bad-argument", message, { cause });
      });
    }

    let extracted: Extracted = {};
    if (init.body !== undefined && init.body !== null) extracted = extractBody(init.body);
    else if (request) {
      const taking = takeBody(request, fields.get("content-type")?.[1] ?? "");
      // A stream is taken at once, and must be cancelled below even if the signal has already aborted.
      extracted = await (signal?.aborted ? taking : abortable(taking, signal));
      if (extracted.type) fields.delete("content-type");
    }
    const { body, type } = extracted;
    addHeader(fields, "Content-Type", type);
    try {
      signal?.throwIfAborted();
      const headers = [...fields.values()];
      const { route, ...received } = await send(
        { url, method, headers, body, redirect, integrity, isolation, signal },
        context,
      );
      return toResponse(received, signal, (response) => onResponse(response, route));
    } catch (error) {
      if (body && "close" in body) body.close(error);
      throw error;
    }
  };
}

/** The response that a data: URL stands for. Fetch standard, "data: URL processor". */
export function readDataUrl(href: string, method: string): Received {
  const [url = ""] = href.split("#");
  const comma = url.indexOf(",");
  if (comma < 0) throw badArgument("A data: URL needs a comma before its data.");
  const label = url.slice("data:".length, comma).trim();
  const type = label.replace(/; *base64$/i, "");
  let data = url.slice(comma + 1).replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  try {
    if (type !== label) data = atob(data);
  } catch {
    throw badArgument("The data: URL is not valid base64.");
  }
  const full = type.replace(/^;/, "text/plain;");
  const [, essence, parameters] = /^([\w!$%&'*+.^`|~-]+\/[\w!$%&'*+.^`|~-]+) *(;.*|)$/.exec(full) ?? [];
  const inbox = new Inbox();
  inbox.push(fromByteString(data));
  inbox.end();
  return {
    url,
    redirected: false,
    status: 200,
    statusText: "OK",
    headers: [["Content-Type", essence ? essence.toLowerCase() + parameters : "text/plain;charset=US-ASCII"]],
    body: method === "HEAD" ? undefined : { read: () => inbox.read(), close: (reason) => inbox.discard(reason) },
  };
}
