/** Two byte streams joined in memory. */

import type { ByteStream } from "./byte-stream.ts";
import { closedError, Inbox } from "./inbox.ts";
import { Condition } from "./waits.ts";

/** Each direction holds about `capacity` unread bytes before its writer has to wait. */
export function memoryPipe(capacity = 64 * 1024): [ByteStream, ByteStream] {
  const room = new Condition();
  const left = new Inbox(() => room.notifyAll());
  const right = new Inbox(() => room.notifyAll());
  let closed: { error: unknown } | undefined;

  const end = (own: Inbox, peer: Inbox): ByteStream => ({
    read: () => own.read(),
    async write(chunk) {
      if (closed) throw closed.error;
      peer.push(chunk.slice());
      while (peer.length > capacity && !closed) await room.wait();
    },
    close(reason) {
      closed ??= { error: reason ?? closedError() };
      own.discard(reason);
      peer.end(reason === undefined ? undefined : closedError());
      room.notifyAll();
    },
  });
  return [end(left, right), end(right, left)];
}
