/** A tunnel through the WebSocket bridge, as a byte stream. */

import {
  type BackoffSchedule,
  type ByteStream,
  backoffMs,
  closedError,
  closeOnFailure,
  Inbox,
  sleep,
  TorError,
} from "@tearless/base";
import { closeError } from "@tearless/circuits";

const MAX_MESSAGE_SIZE = 256 * 1024;
/** A writer waits while the browser holds this much unsent. */
const UNSENT_LIMIT = 512 * 1024;
const DRAIN_BACKOFF: BackoffSchedule = { firstMs: 1, maxMs: 50 };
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
      for (let polls = 0; socket.bufferedAmount > UNSENT_LIMIT; polls++) {
        await sleep(backoffMs(DRAIN_BACKOFF, polls));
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

/** About the cells that one SENDME acknowledges. */
const MIN_READ_SIZE = 16 * 1024;
const MAX_READ_SIZE = 64 * 1024;
/** In bytes a millisecond. From this rate on, the processor is the limit. */
const FAST_RATE = 5000;
/** The rate is an average over about this many milliseconds, which is more than a burst takes. */
const AVERAGING_TIME = 200;

/**
 * How much of a link to decrypt in one go. The SENDMEs for a read leave together, when it is done. On a fast link that
 * saves messages between threads; on a slower one, the exit would take the delay for congestion.
 */
export class ReadSize {
  #recent = 0;
  #at = 0;

  note(length: number, now: number): void {
    this.#recent = this.#recent * Math.exp((this.#at - now) / AVERAGING_TIME) + length;
    this.#at = now;
  }

  get limit(): number {
    return this.#recent / AVERAGING_TIME >= FAST_RATE ? MAX_READ_SIZE : MIN_READ_SIZE;
  }
}
