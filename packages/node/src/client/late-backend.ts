/** A client that is made by the first call that needs it, once its data directory is open. */

import { abortable, messageOf, TorError } from "@tearless/base";
import type { Backend, Report } from "@tearless/client";
import type { OpenDirectory } from "../storage/shared-directory.ts";

export interface LateBackend extends Backend {
  /** Opens the directory and checks the settings. After a failure, the next call tries again. */
  open(): Promise<unknown>;
}

export function lateBackend(
  openDirectory: () => Promise<OpenDirectory | undefined>,
  create: (directory: OpenDirectory | undefined) => Backend,
  report: Report,
): LateBackend {
  const closing = new AbortController();
  let starting: Promise<Backend> | undefined;
  let directory: OpenDirectory | undefined;

  async function start(): Promise<Backend> {
    try {
      directory = await openDirectory();
      closing.signal.throwIfAborted();
      return create(directory);
    } catch (error) {
      await directory?.close().catch(() => {});
      starting = directory = undefined;
      report("status", { stage: "failed", progress: 0, message: messageOf(error) });
      throw error;
    }
  }

  async function open(signal?: AbortSignal): Promise<Backend> {
    closing.signal.throwIfAborted();
    starting ??= start();
    return abortable(starting, signal);
  }

  /** The HTTP layer sees only a connection that broke. */
  function blameClosing(error: unknown): never {
    closing.signal.throwIfAborted();
    throw error;
  }

  return {
    open,
    invoke: async (name, request, signal) => (await open(signal)).invoke(name, request, signal),
    async fetch(request) {
      const client = await open(request.signal).catch((error: unknown) => {
        if (request.body && "close" in request.body) request.body.close(error);
        throw error;
      });
      const { body, ...head } = await client.fetch(request).catch(blameClosing);
      return {
        ...head,
        body: body && { read: () => body.read().catch(blameClosing), close: (reason) => body.close(reason) },
      };
    },
    connect: async (request, signal) => (await open(signal)).connect(request, signal),
    webSocket: async (request, signal) => (await open(signal)).webSocket(request, signal),
    host: async (request, events, signal) => (await open(signal)).host(request, events, signal),
    async close() {
      closing.abort(new TorError("client-closed", "The client was closed."));
      await (await starting?.catch(() => undefined))?.close();
      await directory?.close();
    },
  };
}
