/** Every way in which the bridge says no, and its other short replies. */

import type { OutgoingHttpHeaders, ServerResponse } from "node:http";
import { SECOND } from "@tearless/base";

/** No text repeats any part of the request. */
const REFUSALS = {
  origin: [403, "This page's origin may not use this bridge. Its operator can allow it with --origin."],
  target: [403, "This bridge connects only to relays in its directory. Check that it serves the same Tor network."],
  "no-router": [403, "This bridge is not an onion router. Leave out its fingerprint, or start it with --router."],
  "no-peers": [403, "This bridge has no peer network. Its operator can start it with --peers."],
  metrics: [403, "Metrics are private. The operator can allow an address with --metrics-from."],
  path: [404, "This is a Tearless bridge. It serves /relay/HOST:PORT, /router, /peers, /directory and /healthz."],
  method: [405, "Use GET or HEAD."],
  "address-connections": [429, "Your address has too many connections to this bridge. Close some and retry."],
  "address-rate": [429, "Your address has made too many requests to this bridge. Retry shortly."],
  "address-relay-connections": [429, "Your address has too many connections to this relay. Close some and retry."],
  "address-relay-rate": [429, "Your address has connected to this relay too often. Retry shortly."],
  "relay-connections": [503, "This bridge has all the connections that this relay allows it. Retry shortly."],
  "relay-rate": [503, "This bridge is connecting to this relay as often as it may. Retry shortly."],
  connections: [503, "This bridge has too many connections. Retry shortly."],
  "open-files": [503, "This bridge has run out of file descriptors. Its operator can raise the limit. Retry shortly."],
  rate: [503, "This bridge has too many requests. Retry shortly."],
  "no-directory": [503, "This bridge has no live Tor directory. Retry shortly."],
  "no-peer-state": [503, "This bridge cannot reach the Redis that holds its peer network. Retry shortly."],
  stopping: [503, "This bridge is stopping. Retry shortly."],
} as const;

/** When to try again at a limit on connections: nobody knows when one will close. */
export const RETRY_WHEN_FULL = 5 * SECOND;

export interface Refusal {
  readonly reason: keyof typeof REFUSALS;
  /** In milliseconds. */
  readonly retryAfter?: number;
}

/** A page cannot see why an upgrade failed, so it asks again with fetch: every origin may read the answer. */
export const READABLE_BY_ALL = { "Access-Control-Allow-Origin": "*", "Access-Control-Expose-Headers": "Retry-After" };

export function sendText(response: ServerResponse, status: number, text: string, headers?: OutgoingHttpHeaders): void {
  response.writeHead(status, {
    "Content-Type": "text/plain; charset=utf-8",
    "Content-Length": Buffer.byteLength(text),
    "Cache-Control": "no-store",
    ...headers,
  });
  response.end(text);
}

export function sendRefusal(response: ServerResponse, { reason, retryAfter }: Refusal): void {
  const [status, text] = REFUSALS[reason];
  sendText(response, status, `${text}\n`, {
    ...READABLE_BY_ALL,
    ...(retryAfter !== undefined && { "Retry-After": Math.ceil(retryAfter / SECOND) }),
    ...(reason === "method" && { Allow: "GET, HEAD" }),
  });
}
