/** What a tab can be told to do, through the global `act(order)`. */

import type { Bytes } from "@tearless/base";
import type { Peers } from "@tearless/peer";
import type { ClientOptions, TorClient } from "tearless";
import { digestOf, sequence, trickle } from "./bodies.ts";
import type { Outcome } from "./results.ts";

declare const tearless: typeof import("tearless");
declare const tearlessPeer: typeof import("tearless/peer");

export type Via = "tor" | "peers";
export type Order = { size?: number; abortAfter?: number | undefined } & (
  | { action: "relay" | "join"; options: ClientOptions }
  | { action: "serve"; via: Via }
  | { action: "get"; via: Via; url: string }
  | { action: "post"; via: Via; url: string; isStream: boolean }
  | { action: "share"; keep: string[] }
  | { action: "download"; hash: string; early: boolean }
);

const clients = {} as { tor: TorClient; peers: Peers };
const addresses: Partial<Record<Via, string>> = {};

async function answer(request: Request): Promise<Response> {
  const size = Number(new URL(request.url).pathname.slice(1));
  if (request.method === "GET") return new Response(trickle(await sequence(size)));
  const got = await digestOf([new Uint8Array(await request.arrayBuffer())]);
  // The visitor may be gone, so the host judges too.
  if (got.sha256 !== (await digestOf([await sequence(size)])).sha256) {
    throw new Error(`A handler got ${got.length} bytes, which are not the ${size} that were sent.`);
  }
  return Response.json(got);
}

async function readInto(outcome: Outcome, response: Response): Promise<void> {
  if (!response.ok) throw new Error(`The status is ${response.status}.`);
  const chunks: Bytes[] = [];
  const reader = (response.body as ReadableStream<Bytes>).getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) chunks.push(next.value);
  } finally {
    outcome.body = await digestOf(chunks);
  }
}

async function obey(order: Order, outcome: Outcome, signal: AbortSignal): Promise<unknown> {
  const { size = 0 } = order;
  switch (order.action) {
    case "relay":
      return tearlessPeer.startRelay(order.options);
    case "join":
      clients.tor ??= tearless.createClient(order.options);
      clients.peers = await tearlessPeer.joinPeers(order.options);
      return;
    case "serve": {
      const onError = (error: unknown): unknown => error instanceof tearless.TorError || reportError(error);
      addresses[order.via] = (await clients[order.via].serve(answer, { name: "soak", onError })).address;
      return;
    }
    case "get":
      return readInto(outcome, await clients[order.via].fetch(order.url, { signal }));
    case "post": {
      const bytes = await sequence(size);
      const init = { method: "POST", body: order.isStream ? trickle(bytes) : bytes, duplex: "half", signal } as const;
      const response = await clients[order.via].fetch(order.url, init);
      if (!response.ok) throw new Error(`The status is ${response.status}.`);
      outcome.body = await response.json();
      return;
    }
    case "share": {
      const { peers } = clients;
      for (const { hash } of await peers.shared()) if (!order.keep.includes(hash)) await peers.unshare(hash);
      const file = await peers.share(new Blob([await sequence(size)]), { signal });
      outcome.body = { length: file.size, sha256: file.hash };
      return;
    }
    case "download":
      return readInto(outcome, await clients.peers.download(order.hash, { early: order.early, signal }));
  }
}

async function act(order: Order): Promise<Outcome> {
  const outcome: Outcome = {};
  const aborter = new AbortController();
  const timer = order.abortAfter === undefined ? undefined : setTimeout(() => aborter.abort(), order.abortAfter);
  try {
    await obey(order, outcome, aborter.signal);
  } catch (error) {
    if (aborter.signal.aborted && error === aborter.signal.reason) outcome.isAborted = true;
    else outcome.failure = { text: String(error), ...(error instanceof tearless.TorError && { code: error.code }) };
  }
  clearTimeout(timer);
  return outcome;
}

Object.assign(globalThis, { act, addresses });
