/** The page's stand-in for the client: it passes each call to the worker. */

import { abortable, onAbort } from "@tearless/base";
import type { Backend } from "@tearless/client";
import type { WebSocketSession } from "@tearless/http";
import { transfer, wrap } from "comlink";
import { portPair, pump } from "./port-stream.ts";
import { hostFromPage } from "./service-port.ts";
import type { BackendCalls } from "./worker-calls.ts";
import { moved, type WorkerLink } from "./worker-link.ts";

export function workerBackend({ closing, ask, eventsDelivered, call, close }: WorkerLink<BackendCalls>): Backend {
  return {
    async invoke(name, request, signal) {
      const { answer, stream } = await call(signal, (remote, port) =>
        remote.invoke(name, request, port).finally(eventsDelivered),
      );
      stream.close();
      return answer as never;
    },

    async host(request, events, signal) {
      const start = (port: MessagePort) => ask((remote) => remote.host(request, moved(port)));
      return hostFromPage(start, events, closing, signal);
    },

    async fetch({ body, signal, ...request }) {
      const source = body instanceof Blob ? undefined : body;
      const [upload, uploadPort] = source ? portPair() : [];
      if (source && upload) {
        void pump(source, upload);
        onAbort(upload.signal, onAbort(closing, upload.close));
      }
      const wire = transfer(
        { ...request, body: uploadPort ?? (body as Blob | undefined) },
        uploadPort ? [uploadPort] : [],
      );
      const { answer, stream } = await call(signal, (remote, port) => remote.fetch(wire, port)).catch(
        (error: unknown) => {
          upload?.close(error);
          throw error;
        },
      );
      const { hasBody, ...head } = answer;
      if (!hasBody) stream.close();
      return { ...head, body: hasBody ? stream : undefined };
    },

    async connect(request, signal) {
      const { answer, stream, ignoreSignal } = await call(signal, (remote, port) => remote.connect(request, port));
      ignoreSignal();
      return { ...answer, stream };
    },

    async webSocket(request, signal) {
      const { port1, port2 } = new MessageChannel();
      const { answer, stream } = await call(signal, (remote, port) => remote.webSocket(request, moved(port2), port));
      onAbort(stream.signal, () => port1.close());
      const remote = wrap<WebSocketSession>(port1);
      const session: WebSocketSession = {
        receive: () => abortable(remote.receive(), stream.signal),
        send: (data) => abortable(remote.send(data), stream.signal),
        close: (code, reason) => abortable(remote.close(code, reason), stream.signal),
      };
      return { protocol: answer, session };
    },

    close: async () => close(),
  };
}
