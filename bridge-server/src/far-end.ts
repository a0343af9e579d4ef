/** What a tunnel leads to: a TCP connection to a relay, or the bridge's own onion router. */

import { connect } from "node:net";
import { type ByteStream, type Bytes, Condition, closedError, deferred, type Endpoint, Inbox } from "@tearless/base";
import { promptAcks } from "@tearless/node";
import { CHUNK } from "./throttled-pipe.ts";

/** The second and third mean that it was never reached. */
export type FarEnding = "relay-closed" | "relay-unreachable" | "no-socket";

export interface FarEnd {
  readonly closed: Promise<FarEnding>;
  pause(): void;
  resume(): void;
  /** As in `PipeEnds`. */
  write(chunk: Bytes, written: () => void): boolean;
  /** Closes it after what has been written. */
  end(): void;
  destroy(): void;
}

export type OpenFarEnd = (onData: (chunk: Bytes) => void) => FarEnd;

/** All tunnels read into one buffer. Unlike a stream, a socket that is read this way holds nothing when paused. */
let sharedBuffer: Buffer | undefined;

/** The bridge's own lack of descriptors or memory. A client that blamed the relay would give up its guard. */
const SHORTAGES = ["EMFILE", "ENFILE", "ENOBUFS", "ENOMEM"];

export interface TcpOptions {
  connectTimeout: number;
  /** How much to read next. More than `CHUNK` is never read. */
  readSize(): number;
  onOutOfFiles(): void;
}

export function tcpEnd({ host, port }: Endpoint, options: TcpOptions, onData: (chunk: Bytes) => void): FarEnd {
  sharedBuffer ??= Buffer.alloc(CHUNK);
  const whole = sharedBuffer;
  const onread = {
    buffer: () => whole.subarray(0, options.readSize()),
    callback: (length: number, buffer: Uint8Array) => {
      acknowledgeSoon();
      onData(Buffer.from(buffer.subarray(0, length)));
      return true;
    },
  };
  const socket = connect({ host, port, noDelay: true, onread });
  const acknowledgeSoon = promptAcks(socket);
  const closed = deferred<FarEnding>();
  const timer = setTimeout(() => socket.destroy(), options.connectTimeout);
  let ending: FarEnding = "relay-unreachable";
  socket.once("connect", () => {
    ending = "relay-closed";
    clearTimeout(timer);
  });
  // "close" follows every error.
  socket.on("error", ({ code = "" }: NodeJS.ErrnoException) => {
    if (ending === "relay-unreachable" && SHORTAGES.includes(code)) ending = "no-socket";
    if (code.endsWith("FILE")) options.onOutOfFiles();
  });
  socket.on("end", () => socket.destroy());
  socket.on("close", () => {
    clearTimeout(timer);
    closed.resolve(ending);
  });
  return {
    closed: closed.promise,
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    // A socket that is still connecting keeps the chunk, which holds the visitor back until the relay answers.
    write(chunk, written) {
      socket.write(chunk, written);
      return socket.writableLength === 0;
    },
    end: () => (socket.connecting ? socket.destroy() : socket.end()),
    destroy: () => socket.destroy(),
  };
}

/**
 * Hands `accept` the tunnel as a byte stream. A chunk counts as written only once it has been read, and a write waits
 * for as long as the tunnel holds it, so all that waits on either side is in the tunnel's part of the memory budget.
 */
export function localEnd(accept: (stream: ByteStream) => void, onData: (chunk: Bytes) => void): FarEnd {
  const closed = deferred<FarEnding>();
  const room = new Condition();
  let onRead: (() => void) | undefined;
  const inbox = new Inbox(() => {
    const written = onRead;
    onRead = undefined;
    written?.();
  });
  let isPaused = false;
  let failure: unknown;
  const close = (reason: unknown): void => {
    failure ??= reason ?? closedError();
    room.notifyAll();
    closed.resolve("relay-closed");
  };
  const stream: ByteStream = {
    read: () => inbox.read(),
    async write(chunk) {
      if (failure) throw failure;
      onData(chunk);
      // The pipe decides in a microtask whether to pause.
      await Promise.resolve();
      while (isPaused && !failure) await room.wait();
    },
    close(reason) {
      inbox.discard(reason);
      close(reason);
    },
  };
  // The tunnel is not whole until this has returned.
  queueMicrotask(() => accept(stream));
  return {
    closed: closed.promise,
    pause() {
      isPaused = true;
    },
    resume() {
      isPaused = false;
      room.notifyAll();
    },
    write(chunk, written) {
      onRead = written;
      // A plain view, because a Buffer's `slice` does not copy.
      inbox.push(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length));
      return false;
    },
    end() {
      inbox.end();
      close(undefined);
    },
    destroy: () => stream.close(),
  };
}
