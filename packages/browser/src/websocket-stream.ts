/** A tunnel through the bridge, as a byte stream. */

import { type ByteStream, closedError, closeOnFailure, Inbox, sleep, TorError } from "@tearless/base";
import { closeError } from "@tearless/circuits";
import { ReadSize } from "./read-size.ts";

const MAX_MESSAGE_SIZE = 256 * 1024;
/** A writer waits while the browser holds this much unsent. */
const UNSENT_LIMIT = 512 * 1024;
/**
 * A page cannot stop a WebSocket from delivering. Tor's windows keep an honest relay far below this, so a peer that
 * gets here is flooding, and is cut off.
 */
const UNREAD_LIMIT = 32 * 1024 * 1024;

/** Resolves with `undefined` if the WebSocket does not open. Browsers do not say why. */
export function openWebSocket(url: string, signal: AbortSignal): Promise<ByteStream | undefined> {
  signal.throwIfAborted();
  const socket = new WebSocket(url);
  socket.binaryType = "arraybuffer";
  const inbox = new Inbox();
  const readSize = new ReadSize();
  let failure: unknown;

  const stream: ByteStream = {
    read: () => inbox.read({ limit: readSize.limit }),
    async write(chunk) {
      if (failure) throw failure;
      for (let start = 0; start < chunk.length; start += MAX_MESSAGE_SIZE) {
        socket.send(chunk.subarray(start, start + MAX_MESSAGE_SIZE));
      }
      // There is no event for a drained buffer.
      for (let pause = 1; socket.bufferedAmount > UNSENT_LIMIT; pause = Math.min(pause * 2, 50)) {
        await sleep(pause);
        if (failure) throw failure;
      }
    },
    close(reason) {
      failure ??= reason ?? closedError();
      inbox.discard(reason);
      socket.close();
    },
  };

  const opened = new Promise<ByteStream | undefined>((resolve) => {
    socket.onopen = () => resolve(stream);
    socket.onerror = () => resolve(undefined);
    socket.onclose = ({ code }) => {
      const error = closeError(code);
      failure ??= error ?? closedError();
      inbox.end(error);
      resolve(undefined);
    };
  });
  socket.onmessage = ({ data }: MessageEvent<ArrayBuffer | string>) => {
    if (typeof data === "string" || inbox.length > UNREAD_LIMIT) {
      stream.close(new TorError("bridge-unreachable", "The bridge sent text, or more data than was asked for."));
    } else {
      readSize.note(data.byteLength, performance.now());
      inbox.push(new Uint8Array(data));
    }
  };
  return closeOnFailure(stream, signal, () => opened);
}
