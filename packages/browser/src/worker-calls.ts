/** The worker's half of a backend: it answers the page's calls. */

import { LinkedAbortController, onAbort } from "@tearless/base";
import type { IsolationKey } from "@tearless/circuits";
import type { Backend, CallName, CircuitInfo, ConnectRequest, OpenConnection } from "@tearless/client";
import type { FetchRequest, FetchResponse, KeyedWebSocketRequest } from "@tearless/http";
import type { HostRequest, OpenService } from "@tearless/onion";
import { expose } from "comlink";
import { type PortStream, portStream, pump, splice } from "./port-stream.ts";
import { hostForPage } from "./service-port.ts";
import { agreeOnVersion } from "./worker-version.ts";

export type WireRequest = Omit<FetchRequest<IsolationKey>, "body" | "signal"> & {
  body: Blob | MessagePort | undefined;
};
export type WireResponse = Omit<FetchResponse<CircuitInfo>, "body"> & { hasBody: boolean };
export type BackendCalls = ReturnType<typeof backendCalls>;

/** The port also closes after a whole body, which must not count as an abort. */
export async function untilAnswered<T>(call: PortStream, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const aborting = new LinkedAbortController(call.signal);
  const answer = await work(aborting.signal);
  aborting.unlink();
  return answer;
}

/** Each call that can take long comes with a port. Its data flows there, and the page closes it to abort. */
export function backendCalls(backend: () => Backend) {
  return {
    /** An answer shows that the worker's script has loaded, and that it understands the page. */
    hello: agreeOnVersion,

    invoke(name: CallName, request: Parameters<Backend["invoke"]>[1], port: MessagePort): Promise<unknown> {
      return backend().invoke(name, request, portStream(port).signal);
    },

    host(request: HostRequest, port: MessagePort): Promise<Omit<OpenService, "close">> {
      return hostForPage(backend(), request, port);
    },

    async fetch(request: WireRequest, port: MessagePort): Promise<WireResponse> {
      const call = portStream(port);
      const upload = request.body instanceof MessagePort ? portStream(request.body) : request.body;
      const { body, ...head } = await untilAnswered(call, (signal) =>
        backend().fetch({ ...request, body: upload, signal }),
      );
      if (body) void pump(body, call, { givesChunks: true });
      return { ...head, hasBody: !!body };
    },

    async connect(request: ConnectRequest, port: MessagePort): Promise<Omit<OpenConnection, "stream">> {
      const call = portStream(port);
      const { stream, ...facts } = await backend().connect(request, call.signal);
      splice(stream, call);
      return facts;
    },

    /** Serves the session on `sessionPort`, and returns the subprotocol. */
    async webSocket(
      request: KeyedWebSocketRequest<IsolationKey>,
      sessionPort: MessagePort,
      port: MessagePort,
    ): Promise<string> {
      const { signal } = portStream(port);
      onAbort(signal, () => sessionPort.close());
      const { protocol, session } = await backend().webSocket(request, signal);
      expose(session, sessionPort);
      return protocol;
    },
  };
}
