/** A byte stream as a pair of web streams. */

import {
  type ByteStream,
  type Bytes,
  closedError,
  inOwnBuffer,
  MINUTE,
  onAbort,
  sleep,
  TorError,
} from "@tearless/base";
import type { Connection } from "./api.ts";

const LINGER = MINUTE;

/** A copy, since the caller may reuse its buffer once the write has resolved. */
function copyOf(chunk: unknown): Bytes {
  if (ArrayBuffer.isView(chunk)) return new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength).slice();
  if (chunk instanceof ArrayBuffer) return new Uint8Array(chunk.slice(0));
  throw new TorError("bad-argument", "Write bytes to a connection. Encode text with a TextEncoder first.");
}

/** `signal` ends the connection at any time. */
export function toConnection<Open extends { stream: ByteStream }>(
  { stream, ...facts }: Open,
  signal: AbortSignal | undefined,
): Omit<Open, "stream"> & Pick<Connection, "readable" | "writable" | "close"> {
  let isClosed = false;
  let written: Promise<unknown> = Promise.resolve();
  const end = (reason?: unknown): void => {
    stopListening();
    stream.close(reason);
  };
  const stopListening = onAbort(signal, (reason) => stream.close(reason));

  const readable = new ReadableStream<Bytes>(
    {
      async pull(controller) {
        try {
          const chunk = await stream.read();
          if (chunk) return controller.enqueue(inOwnBuffer(chunk));
        } catch (error) {
          if (!isClosed) {
            end(error);
            throw error;
          }
        }
        end();
        controller.close();
      },
      cancel: () => close(),
    },
    { highWaterMark: 0 },
  );
  const writable = new WritableStream<ArrayBuffer | ArrayBufferView>({
    // `abort` below is called only once a write under way has ended, which a peer that does not read can prevent.
    start: ({ signal }) => void onAbort(signal, end),
    async write(chunk) {
      const writing = stream.write(copyOf(chunk));
      written = writing.catch(() => {});
      await writing;
    },
    abort: (reason) => end(reason ?? closedError()),
  });

  async function close(): Promise<void> {
    // Chunks that wait in the writable's own queue reach the stream one at a time, for as long as the peer reads them.
    const lingering = setTimeout(() => end(closedError()), LINGER);
    for (let last: unknown; last !== written; await sleep(0)) {
      last = written;
      await written;
    }
    clearTimeout(lingering);
    isClosed = true;
    end();
  }

  return { ...facts, readable, writable, close };
}
