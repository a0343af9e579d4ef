/** A local program's TCP connection, and joining it to a Tor stream. */

import type { Socket } from "node:net";
import { type ByteStream, type Bytes, closedError, copyStream, hasCode, MINUTE } from "@tearless/base";
import { socketStream } from "../socket-stream.ts";

const UNREAD_LIMIT = 64 * 1024;
/** How long one side may take nothing of the last data, once the other can no longer be written to. */
const LAST_DATA_TIME = MINUTE;

/** With a reset where that is still possible: a plain close would pass a part off as the whole. */
export function dropSocket(socket: Socket): void {
  if (socket.writable && !socket.connecting) socket.resetAndDestroy();
  else socket.destroy();
}

/** A write resolves only when the kernel has the bytes, so that a reader who pauses near the end loses none. */
export function localStream(socket: Socket): ByteStream {
  const stream = socketStream(socket, UNREAD_LIMIT);
  return {
    read: stream.read,
    write: (chunk) =>
      new Promise((resolve, reject) => socket.write(chunk, (error) => (error ? reject(closedError()) : resolve()))),
    close(reason) {
      if (reason !== undefined && !socket.writableEnded) dropSocket(socket);
      stream.close(reason);
    },
  };
}

/** Tor has no half-close, so the end of either side ends both, once what that side sent has been passed on. */
export async function joinSocket(local: ByteStream, remote: ByteStream): Promise<void> {
  let hasLocalEnded = false;
  const closeRemote = (reason: unknown): void => {
    hasLocalEnded = true;
    remote.close(reason);
  };
  const closeLocal = (reason: unknown): void => {
    // Many servers reset a connection after their answer, and a reset here could cost the program that answer.
    const isResetByHost = hasCode(reason, "connection-reset") && reason.reason === "CONNRESET";
    local.close(hasLocalEnded || isResetByHost ? undefined : reason);
  };
  // The side that is left may be stuck in a write that nobody takes any more, and so never read again.
  let stalled: NodeJS.Timeout | undefined;
  const dropBoth = (): void => {
    for (const side of [remote, local]) side.close(closedError());
  };
  const writeTo = (side: ByteStream) => (chunk: Bytes) =>
    side.write(chunk).then(
      () => void stalled?.refresh(),
      (error: unknown) => {
        stalled ??= setTimeout(dropBoth, LAST_DATA_TIME);
        throw error;
      },
    );
  await Promise.all([
    copyStream(local, { write: writeTo(remote), close: closeRemote }),
    copyStream(remote, { write: writeTo(local), close: closeLocal }),
  ]);
  clearTimeout(stalled);
  remote.close();
  local.close();
}
