/** The page's hold on a worker: starting it, calling it and ending it. */

import { abortable, LinkedAbortController, messageOf, onAbort, TorError } from "@tearless/base";
import type { Report } from "@tearless/client";
import { type Remote, transfer } from "comlink";
import { type PortStream, portPair } from "./port-stream.ts";
import { receiveReports } from "./report-port.ts";
import { startWorker, type WorkerScript } from "./start-worker.ts";
import { keepErrorsWhole } from "./wire-error.ts";

export const moved = (port: MessagePort): MessagePort => transfer(port, [port]);

export interface WorkerLink<Api> {
  /** Aborts with `close`. */
  readonly closing: AbortSignal;
  ask<T>(question: (remote: Remote<Api>) => Promise<T>): Promise<T>;
  /** Resolves when the events that the worker has reported so far have reached the page. Answers can overtake them. */
  eventsDelivered(): Promise<void>;
  /** A call with a stream of its own. The stream is closed if the call fails, on abort, and with the link. */
  call<T>(
    signal: AbortSignal | undefined,
    question: (remote: Remote<Api>, port: MessagePort) => Promise<T>,
  ): Promise<{ answer: T; stream: PortStream; ignoreSignal(): void }>;
  close(): void;
}

/** The first call starts the worker and runs `begin`, whose signal aborts when that worker ends. */
export function workerLink<Api>(
  script: WorkerScript,
  begin: (remote: Remote<Api>, reports: MessagePort, lifetime: AbortSignal) => Promise<unknown>,
  report: Report,
): WorkerLink<Api> {
  const closing = new AbortController();
  let starting: Promise<Remote<Api>> | undefined;
  let caughtUp: (() => Promise<void>) | undefined;
  keepErrorsWhole();

  async function start(): Promise<Remote<Api>> {
    const lifetime = new LinkedAbortController(closing.signal);
    try {
      const remote = await startWorker<Api>(script, lifetime.signal);
      const { port1, port2 } = new MessageChannel();
      caughtUp = receiveReports(port1, report);
      onAbort(lifetime.signal, () => port1.close());
      await abortable(begin(remote, moved(port2), lifetime.signal), lifetime.signal);
      return remote;
    } catch (error) {
      lifetime.abort(error);
      starting = undefined;
      report("status", { stage: "failed", progress: 0, message: messageOf(error) });
      throw error;
    }
  }

  async function ask<T>(question: (remote: Remote<Api>) => Promise<T>): Promise<T> {
    closing.signal.throwIfAborted();
    starting ??= start();
    return abortable(starting.then(question), closing.signal);
  }

  async function call<T>(
    signal: AbortSignal | undefined,
    question: (remote: Remote<Api>, port: MessagePort) => Promise<T>,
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

  const close = (): void => closing.abort(new TorError("client-closed", "The client was closed."));
  return { closing: closing.signal, ask, eventsDelivered: async () => caughtUp?.(), call, close };
}
