/** Checks a request, and turns it into an HTTP message. */

import { messageOf, quote, TorError } from "@tearless/base";
import {
  type BodySource,
  badArgument,
  DEFAULT_HEADERS,
  type HeaderList,
  headerValues,
  type OutgoingBody,
} from "../message.ts";
import { encodeRequestHead, type HttpRequest } from "../write-message.ts";
import type { FetchRequest } from "./types.ts";

/** These govern the connection, not the resource. A caller's are dropped, as browsers drop them. */
const RESERVED = /^(connection|content-length|expect|host|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade)$/i;

/** Fetch standard, "Port blocking": services that might take an HTTP request for their own protocol. */
const BAD_PORTS = [
  0, 1, 7, 9, 11, 13, 15, 17, 19, 20, 21, 22, 23, 25, 37, 42, 43, 53, 69, 77, 79, 87, 95, 101, 102, 103, 104, 109, 110,
  111, 113, 115, 117, 119, 123, 135, 137, 139, 143, 161, 179, 389, 427, 465, 512, 513, 514, 515, 526, 530, 531, 532,
  540, 548, 554, 556, 563, 587, 601, 636, 989, 990, 993, 995, 1719, 1720, 1723, 2049, 3659, 4045, 4190, 5060, 5061,
  6000, 6566, 6665, 6666, 6667, 6668, 6669, 6679, 6697, 10080,
];

const BLOB_SLICE = 256 * 1024;

/** `base` is given for the target of a redirect, which makes a bad URL the server's fault. */
export function parseUrl(text: string, base?: string): URL {
  const refuse = (fault: string): TorError =>
    base
      ? new TorError("http-redirect", `The URL of a redirect ${fault}. To read it, use redirect: "manual".`)
      : badArgument(`The URL ${fault}.`);
  let url: URL;
  try {
    url = new URL(text, base);
  } catch {
    throw refuse(`is not valid: ${quote(text)}`);
  }
  if (!/^https?:$/.test(url.protocol)) throw refuse(`must be http: or https:, not ${quote(url.protocol)}`);
  if (url.username || url.password) throw refuse("holds credentials, which belong in an Authorization header");
  if (url.port && BAD_PORTS.includes(Number(url.port))) {
    throw refuse(`has port ${url.port}, which fetch blocks because it belongs to another protocol`);
  }
  url.hash = "";
  return url;
}

/** Fetch standard, "Methods". */
export function normalizeMethod(method: string): string {
  if (/^(connect|trace|track)$/i.test(method)) throw badArgument(`fetch does not allow the method ${method}.`);
  return /^(delete|get|head|options|post|put)$/i.test(method) ? method.toUpperCase() : method;
}

export function isStream(body: FetchRequest["body"]): body is BodySource {
  return !!body && "read" in body;
}

function toOutgoing(body: Blob | BodySource, headers: HeaderList): OutgoingBody {
  if (isStream(body)) {
    // Some servers refuse chunks, and only the caller can know a stream's length.
    const stated = headerValues(headers, "content-length").join();
    if (!/^\d*$/.test(stated)) throw badArgument(`The Content-Length ${quote(stated)} is not a number.`);
    return { source: body, length: stated ? Number(stated) : undefined };
  }
  let offset = 0;
  const read: BodySource["read"] = async () => {
    if (offset >= body.size) return undefined;
    const slice = body.slice(offset, offset + BLOB_SLICE);
    offset += BLOB_SLICE;
    try {
      return new Uint8Array(await slice.arrayBuffer());
    } catch (cause) {
      throw new TorError("bad-argument", `The request's body cannot be read: ${quote(messageOf(cause))}.`, { cause });
    }
  };
  return { source: { read, close() {} }, length: body.size };
}

/** It throws for a request that cannot be sent, so that none causes a connection. */
export function toMessage(url: URL, { method, headers, body }: FetchRequest<unknown>): HttpRequest {
  if (body && (method === "GET" || method === "HEAD")) throw badArgument(`A ${method} request cannot have a body.`);
  const has = (name: string): boolean => headerValues(headers, name.toLowerCase()).length > 0;
  const defaults = DEFAULT_HEADERS.filter(([name]) => !has(name)).map(([name, value]): HeaderList[number] => [
    name,
    // A part of a compressed body cannot be decoded.
    name === "Accept-Encoding" && has("range") ? "identity" : value,
  ]);
  const message: HttpRequest = {
    method,
    // `pathname` and `search` would lose a lone "?".
    target: url.href.slice(url.origin.length),
    headers: [
      ["Host", url.host],
      ...defaults,
      ...headers.filter(([name]) => !RESERVED.test(name)),
      ["Connection", "keep-alive"],
    ],
    body: body && toOutgoing(body, headers),
  };
  encodeRequestHead(message);
  return message;
}
