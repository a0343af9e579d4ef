/** The request that a redirect leads to. Fetch standard, "HTTP-redirect fetch". */

import { TorError } from "@tearless/base";
import type { HttpResponse } from "../exchange.ts";
import { headerValues } from "../message.ts";
import { isStream, parseUrl } from "./request.ts";
import type { FetchRequest } from "./types.ts";

const REDIRECT_LIMIT = 20;
const CREDENTIALS = /^(authorization|cookie)$/i;
const BODY_HEADERS = /^content-(encoding|language|location|type)$/i;

function refuse(fault: string): TorError {
  return new TorError("http-redirect", `The server ${fault}. To read the redirect, use redirect: "manual".`);
}

/** `undefined` if the response is the one to hand out. `followed` counts the redirects before it. */
export function nextRequest<Key>(
  request: FetchRequest<Key>,
  response: HttpResponse,
  followed: number,
): FetchRequest<Key> | undefined {
  const { status } = response;
  if (![301, 302, 303, 307, 308].includes(status) || request.redirect === "manual") return undefined;
  if (request.redirect === "error") throw refuse('redirected a request that has redirect: "error"');
  const [location, other] = new Set(headerValues(response.headers, "location"));
  if (location === undefined) return undefined;
  if (other !== undefined) throw refuse("redirected to several places at once");
  // Each byte is kept, whether the server wrote UTF-8 or not.
  const escaped = location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  const url = parseUrl(escaped, request.url);
  if (followed === REDIRECT_LIMIT) throw refuse(`redirected more than ${REDIRECT_LIMIT} times`);
  if (status !== 303 && isStream(request.body)) throw refuse("redirected a stream, which cannot be sent twice");

  const from = new URL(request.url);
  request.checkRedirect?.(from, url);

  const { method } = request;
  const becomesGet = status === 303 ? method !== "GET" && method !== "HEAD" : status < 303 && method === "POST";
  const leavesOrigin = url.origin !== from.origin;
  const headers = request.headers.filter(
    ([name]) => !(becomesGet && BODY_HEADERS.test(name)) && !(leavesOrigin && CREDENTIALS.test(name)),
  );
  return { ...request, url: url.href, headers, ...(becomesGet && { method: "GET", body: undefined }) };
}
