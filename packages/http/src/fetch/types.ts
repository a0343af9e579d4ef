/** What passes between the caller's half of fetch, the engine and whoever makes connections. */

import type { ByteStream } from "@tearless/base";
import type { BodySource, HeaderList } from "../message.ts";

/** An isolation key is its owner's business. Here it is only handed on, and compared by the text that the owner gives it. */
export interface ConnectTarget<Key = string> {
  /** A URL's hostname, so IPv6 is in brackets. */
  host: string;
  port: number;
  secure: boolean;
  isolation: Key | undefined;
}

/**
 * `signal` covers only the connecting: the stream may go on to serve other requests. `route` is handed back with
 * each response, unread. Once `isRetired` is true, no new request starts on the stream.
 */
export type Connect<Route, Key = string> = (
  target: ConnectTarget<Key>,
  signal: AbortSignal | undefined,
) => Promise<{ stream: ByteStream; route: Route; isRetired?(): boolean }>;

/** All but a `BodySource`, the check and the signal survive structured cloning. */
export interface FetchRequest<Key = string> {
  url: string;
  method: string;
  headers: HeaderList;
  /** A Blob can be sent again. */
  body?: Blob | BodySource;
  redirect: "follow" | "manual" | "error";
  /** Throws if a redirect must not be followed. */
  checkRedirect?: ((from: URL, to: URL) => void) | undefined;
  integrity: string;
  isolation?: Key;
  signal?: AbortSignal;
}

export interface FetchResponse<Route> {
  url: string;
  redirected: boolean;
  status: number;
  statusText: string;
  headers: HeaderList;
  /** Decoded. Read it to the end or close it. None for HEAD, 204, 205 and 304. */
  body: BodySource | undefined;
  route: Route;
}
