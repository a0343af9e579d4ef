/**
 * HTTP/1.1 and WebSocket over any byte stream, with no knowledge of Tor. A fetch has two halves, so that a worker can
 * lie between them. `webFetch`, on the caller's side, turns the standard's arguments into a plain request, and the
 * answer into a `Response`. `Fetcher` follows redirects, decodes bodies and keeps the pool of connections, which it
 * opens with the caller's `Connect`. An `HttpConnection` runs one exchange at a time. WebSocket is split in the same
 * way, into `TorWebSocket` and `openWebSocket`. `serveHttp` is the server's end, for onion services, and refuses any
 * request that two parsers could read differently.
 */

export { HttpConnection } from "./connection.ts";
export type { HttpResponse } from "./exchange.ts";
export { Fetcher } from "./fetch/fetcher.ts";
export type { Connect, ConnectTarget, FetchRequest, FetchResponse } from "./fetch/types.ts";
export { type BodySource, type HeaderList, headerValues, type OutgoingBody } from "./message.ts";
export { serveHttp } from "./server/serve.ts";
export { toResponse } from "./web/response.ts";
export { type FetchInit, webFetch } from "./web/web-fetch.ts";
export type {
  KeyedWebSocketRequest,
  OpenedWebSocket,
  WebSocketEvent,
  WebSocketRequest,
  WebSocketSession,
} from "./websocket/contract.ts";
export { openWebSocket } from "./websocket/session.ts";
export { TorWebSocket, type TorWebSocketEventMap, type WebSocketOptions } from "./websocket/tor-websocket.ts";
export type { HttpRequest } from "./write-message.ts";
