/**
 * What the public API rests on: a `Client` in this thread, or a stand-in that passes each call to one elsewhere. A call
 * that takes and gives plain data needs no code here or in any stand-in: `invoke` carries every such method of `Client`.
 */

import type { Client } from "./client.ts";

/** These carry streams or callbacks, or end the client, so each stand-in has its own way to pass them on. */
type SpecialCalls = Pick<Client, "fetch" | "connect" | "webSocket" | "host" | "close">;

/** Each takes one request that survives structured cloning, and then a signal. */
export type CallName = Exclude<keyof Client, keyof SpecialCalls>;

type Answers = { [Name in CallName]: Awaited<ReturnType<Client[Name]>> };

export interface Backend extends SpecialCalls {
  invoke<Name extends CallName>(
    name: Name,
    request?: Parameters<Client[Name]>[0],
    signal?: AbortSignal,
  ): Promise<Answers[Name]>;
}

export function localBackend(client: Client): Backend {
  return {
    invoke: (name, request, signal) => Reflect.apply(client[name], client, [request, signal]),
    fetch: (request) => client.fetch(request),
    connect: (request, signal) => client.connect(request, signal),
    webSocket: (request, signal) => client.webSocket(request, signal),
    host: (request, events, signal) => client.host(request, events, signal),
    close: () => client.close(),
  };
}
