/** The calls that host an onion service. They are loaded on demand, and their handlers run where the caller does. */

import { type ByteStream, closedError, deferred, onAbort } from "@tearless/base";
import { serveHttp } from "@tearless/http";
import type { IncomingConnection, OnionService, RequestHandler, ServiceOptions } from "./api.ts";
import type { Backend, HostEvents } from "./backend.ts";
import { toConnection } from "./connection.ts";
import { type CheckedOptions, checkName, checkServiceOptions } from "./service-options.ts";

type Host = Pick<Backend, "host">;

/** The service's own default for `streams`. */
const DEFAULT_STREAMS = 512;

interface Visit {
  readonly stream: ByteStream;
  readonly port: number;
  readonly address: string;
  onError(error: unknown): void;
}

/** A callback of the caller's that fails must disturb nothing else. */
function guarded<T>(callback: ((value: T) => unknown) | undefined, onError: (error: unknown) => void) {
  return (value: T): void => void (async () => callback?.(value))().catch(onError);
}

async function start(backend: Host, options: CheckedOptions, accept: (visit: Visit) => void): Promise<OnionService> {
  const { request, signal } = options;
  const log = (error: unknown): void => console.error("An onion service's handler failed:", error);
  const onError = guarded(options.onError ?? log, log);
  const onReachable = guarded(options.onReachable, onError);
  const started = deferred<string>();
  let state: "starting" | "reachable" | "unreachable" | "closed" = "starting";
  const events: HostEvents = {
    onStream(stream, port) {
      started.promise.then(
        (address) => (state === "closed" ? stream.close(closedError()) : accept({ stream, port, address, onError })),
        (error: unknown) => stream.close(error),
      );
    },
    onReachable(reachable) {
      if (state !== (reachable ? "unreachable" : "reachable")) return;
      state = reachable ? "reachable" : "unreachable";
      onReachable(reachable);
    },
  };

  signal?.throwIfAborted();
  const service = await backend.host(request, events, signal).catch((error: unknown) => {
    started.reject(error);
    throw error;
  });
  state = "reachable";
  started.resolve(service.address);
  let closing: Promise<void> | undefined;
  let stopListening: (() => void) | undefined;
  const close = (): Promise<void> => {
    state = "closed";
    stopListening?.();
    closing ??= service.close();
    return closing;
  };
  stopListening = onAbort(signal, () => void close());
  signal?.throwIfAborted();
  return { address: service.address, exportKey: async () => service.key.slice(), close };
}

export async function serve(backend: Host, handler: RequestHandler, given?: ServiceOptions): Promise<OnionService> {
  const options = checkServiceOptions("serve", handler, given);
  const { requestBytes } = options;
  // Behind unread data a visitor's leaving does not show here, though the service has given its stream to another.
  let room = 2 * (options.request.limits?.streams ?? DEFAULT_STREAMS);
  return start(backend, options, ({ stream, port, address, onError }) => {
    if (room === 0) return stream.close(closedError());
    room--;
    void serveHttp(stream, { origin: `http://${address}:${port}`, handler, requestBytes, onError }).then(() => room++);
  });
}

export async function listen(
  backend: Host,
  handler: (connection: IncomingConnection) => unknown,
  given: ServiceOptions,
): Promise<OnionService> {
  return start(backend, checkServiceOptions("listen", handler, given), ({ stream, port, onError }) => {
    guarded(handler, (error) => {
      stream.close(closedError());
      onError(error);
    })(toConnection({ stream, port }, undefined));
  });
}

export async function deleteServiceKey(backend: Backend, name: string): Promise<void> {
  await backend.deleteServiceKey(checkName(name));
}
