/** Makes a real `Response`, and gives it what its constructor cannot: a URL, Set-Cookie, any status and true errors. */

import { inOwnBuffer, onAbort } from "@tearless/base";
import type { FetchResponse } from "../fetch/types.ts";
import type { BodySource } from "../message.ts";

export type Received = Omit<FetchResponse<unknown>, "route">;

/** Only the stream holds on to this, so the two are collected together. */
interface BodyState {
  controller?: ReadableByteStreamController;
  failure?: { reason: unknown };
}

const dropped = new FinalizationRegistry<() => void>((release) => release());

function fail(state: BodyState | undefined, reason: unknown): void {
  if (!state) return;
  state.failure ??= { reason };
  state.controller?.error(reason);
}

/** Returns the function that lets go of the source. It is apart from the stream, so as not to keep that alive. */
function watch(state: WeakRef<BodyState>, source: BodySource, signal: AbortSignal | undefined): () => void {
  const close = (reason?: unknown): void => {
    // A closed source keeps an error, whose stack can hold the stream. The registry would then keep both for ever.
    dropped.unregister(state);
    source.close(reason);
  };
  const stopListening = onAbort(signal, (reason) => {
    fail(state.deref(), reason);
    close(reason);
  });
  return () => {
    stopListening();
    close();
  };
}

export function toStream(source: BodySource, state: BodyState, signal: AbortSignal | undefined): ReadableStream {
  const stream = new ReadableStream(
    {
      // Some versions of Safari have no byte streams.
      type: ("ReadableByteStreamController" in globalThis ? "bytes" : undefined) as "bytes",
      start(controller) {
        state.controller = controller;
      },
      async pull(controller) {
        try {
          const chunk = await source.read();
          // A byte stream takes a chunk's whole buffer away.
          if (chunk) return controller.enqueue(inOwnBuffer(chunk));
          controller.close();
          controller.byobRequest?.respond(0);
        } catch (error) {
          fail(state, error);
        }
        release();
      },
      cancel: () => release(),
    },
    { highWaterMark: 0 },
  );
  const reference = new WeakRef(state);
  const release = watch(reference, source, signal);
  if (!signal?.aborted) dropped.register(state, release, reference);
  return stream;
}

export function override<T extends object>(target: T, values: object): T {
  for (const [name, value] of Object.entries(values)) {
    Object.defineProperty(target, name, { value, configurable: true, writable: typeof value === "function" });
  }
  return target;
}

function immutable(): never {
  throw new TypeError("The headers of a fetched response are immutable. Copy them with new Headers().");
}

/** `onMade` sees the response and each of its clones. */
export function toResponse(received: Received, signal: AbortSignal | undefined, onMade: (made: Response) => void) {
  const { url, redirected, status, statusText, headers, body } = received;
  const state: BodyState = {};
  const native = Response.prototype;

  const complete = (response: Response): Response => {
    // Chromium replaces the error of a body's stream with "Failed to fetch".
    const consume = async <T>(method: (this: Response) => Promise<T>): Promise<T> => {
      const usable = !response.bodyUsed && !response.body?.locked;
      try {
        return await method.call(response);
      } catch (error) {
        throw usable && state.failure ? state.failure.reason : error;
      }
    };
    override(response, {
      url,
      redirected,
      status,
      type: "basic",
      // A browser's own would hide Set-Cookie.
      headers: override(new Headers(headers), { append: immutable, delete: immutable, set: immutable }),
      clone: () => complete(native.clone.call(response)),
      arrayBuffer: () => consume(native.arrayBuffer),
      blob: () => consume(native.blob),
      bytes: async () => new Uint8Array(await consume(native.arrayBuffer)),
      formData: () => consume(native.formData),
      json: () => consume(native.json),
      text: () => consume(native.text),
    });
    onMade(response);
    return response;
  };
  const stream = body ? toStream(body, state, signal) : null;
  return complete(new Response(stream, { status: Math.min(status, 599), statusText, headers }));
}
