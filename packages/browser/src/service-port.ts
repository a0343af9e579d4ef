/** An onion service between the worker, which hosts it, and the page, which answers its streams. */

import { abortable, closedError, deferred, onAbort } from "@tearless/base";
import type { Backend } from "@tearless/client";
import type { HostEvents, HostRequest, OpenService } from "@tearless/onion";
import { portPair, portStream, splice } from "./port-stream.ts";

type Facts = Omit<OpenService, "close">;

/** From the worker. The page sends one message only, which asks for the end. */
type News = { readonly stream: MessagePort; readonly port: number } | { readonly reachable: boolean } | "closed";

/** The worker's half. */
export async function hostForPage(
  client: Pick<Backend, "host">,
  request: HostRequest,
  page: MessagePort,
): Promise<Facts> {
  const ending = new AbortController();
  const tell = (news: News, ...moved: MessagePort[]): void => page.postMessage(news, moved);
  const events: HostEvents = {
    onStream(stream, port) {
      const [near, far] = portPair();
      splice(stream, near);
      tell({ stream: far, port }, far);
    },
    onReachable: (reachable) => tell({ reachable }),
  };
  const starting = client.host(request, events, ending.signal);
  page.onmessage = async () => {
    ending.abort(closedError());
    await (await starting.catch(() => undefined))?.close();
    tell("closed");
    page.close();
  };
  const { address, key } = await starting;
  return { address, key };
}

/** The page's half. `closing` aborts with the client, whose worker then says nothing more. */
export async function hostFromPage(
  start: (port: MessagePort) => Promise<Facts>,
  events: HostEvents,
  closing: AbortSignal,
  signal: AbortSignal | undefined,
): Promise<OpenService> {
  const { port1: worker, port2 } = new MessageChannel();
  const streams = new Set<{ close(reason?: unknown): void }>();
  const closed = deferred();
  const ignoreClosing = onAbort(closing, () => closed.resolve());
  void closed.promise.then(() => {
    ignoreClosing();
    worker.close();
    for (const stream of streams) stream.close(closing.reason ?? closedError());
  });
  worker.onmessage = ({ data }: MessageEvent<News>) => {
    if (data === "closed") return closed.resolve();
    if ("reachable" in data) return events.onReachable(data.reachable);
    const stream = portStream(data.stream);
    streams.add(stream);
    onAbort(stream.signal, () => streams.delete(stream));
    events.onStream(stream, data.port);
  };
  const close = (): Promise<void> => {
    worker.postMessage("close");
    return closed.promise;
  };
  try {
    return { ...(await abortable(start(port2), signal)), close };
  } catch (error) {
    worker.postMessage("close");
    // A worker that failed to start would never answer.
    if (!signal?.aborted) closed.resolve();
    throw error;
  }
}
