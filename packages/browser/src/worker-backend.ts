/** The page's stand-in for the client: it passes each call to the worker. */

import { abortable, messageOf, onAbort, TorError } from "@tearless/base";
import type { WorkerSettings } from "@tearless/client/bridge";
import type { Backend, Report } from "@tearless/client/facade";
import type { WebSocketSession } from "@tearless/http";
import { type Remote, transfer, wrap } from "comlink";
import { type PortStream, portPair, pump } from "./port-stream.ts";
import { type Spawn, startWorker } from "./start-worker.ts";
import { keepErrorsWhole } from "./wire-error.ts";
import type { WorkerApi } from "./worker.ts";

const moved = (port: MessagePort): MessagePort => transfer(port, [port]);

export function workerBackend(settings: WorkerSettings, spawn: Spawn, report: Report): Backend {
  const closing = new AbortController();
  let starting: Promise<Remote<WorkerApi>> | undefined;
  keepErrorsWhole();

  async function start(): Promise<Remote<WorkerApi>> {
    const lifetime = new AbortController();
    const stopListening = onAbort(closing.signal, (reason) => lifetime.abort(reason));
    try {
      const remote = await startWorker(spawn, lifetime.signal);
      const { port1, port2 } = new MessageChannel();
      port1.onmessage = ({ data }: MessageEvent<Parameters<Report>>) => report(...data);
      onAbort(lifetime.signal, () => port1.close());
      await abortable(remote.start(settings, moved(port2)), lifetime.signal);
      return remote;
    } catch (error) {
      stopListening();
      lifetime.abort(error);
      starting = undefined;
      report("status", { stage: "failed", progress: 0, message: messageOf(error) });
      throw error;
    }
  }

  async function ask<T>(question: (remote: Remote<WorkerApi>) => Promise<T>): Promise<T> {
    closing.signal.throwIfAborted();
    starting ??= start();
    return abortable(starting.then(question), closing.signal);
  }

  /** A call with a stream of its own. The stream is closed if the call fails, on abort, and with the client. */
  async function call<T>(
    signal: AbortSignal | undefined,
    question: (remote: Remote<WorkerApi>, port: MessagePort) => Promise<T>,
  ): Promise<{ answer: T; stream: PortStream; ignoreSignal(): void }> {
    const [stream, port] = portPair();
    const ignoreSignal = onAbort(signal, stream.close);
    const ignoreClosing = onAbort(closing.signal, stream.close);
    onAbort(stream.signal, () => {
      ignoreClosing();
      // What the worker has already sent can still be aborted, until it has been read.
      void stream.drained.then(ignoreSignal);
    });
    try {
      signal?.throwIfAborted();
      return {
        answer: await abortable(
          ask((remote) => question(remote, moved(port))),
          signal,
        ),
        stream,
        ignoreSignal,
      };
    } catch (error) {
      stream.close(error);
      throw error;
    }
  }

  return {
    ready: () => ask((remote) => remote.ready()),
    controlCircuit: (command) => ask((remote) => remote.controlCircuit(command)),
    newIdentity: () => ask((remote) => remote.newIdentity()),
    deleteServiceKey: (name) => ask((remote) => remote.deleteServiceKey(name)),

    async host(request, events, signal) {
      const { hostFromPage } = await import("./service-port.ts");
      const start = (port: MessagePort) => ask((remote) => remote.host(request, moved(port)));
      return hostFromPage(start, events, closing.signal, signal);
    },

    async fetch({ body, signal, ...request }) {
      const source = body instanceof Blob ? undefined : body;
      const [upload, uploadPort] = source ? portPair() : [];
      if (source && upload) {
        void pump(source, upload);
        onAbort(upload.signal, onAbort(closing.signal, upload.close));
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

    async resolve(name, scope, signal) {
      const { answer, stream } = await call(signal, (remote, port) => remote.resolve(name, scope, port));
      stream.close();
      return answer;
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

    close: async () => closing.abort(new TorError("client-closed", "The client was closed.")),
  };
}
