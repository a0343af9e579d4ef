/** Joins the code under test to a scripted peer. When each waits for the other, both read an end. */

import { type ByteStream, type Bytes, deferred } from "@tearless/base";

export interface Wire {
  near: ByteStream;
  far: ByteStream;
  /** What the far end has written. */
  delivered: Bytes[];
  /** What the near end has written. */
  sent: Bytes[];
}

/** Writes never fail: an end may hang up before the other's flight is out, and its alert is still to be read. */
export function testWire(): Wire {
  let changed = deferred();
  let [waiting, isOver] = [0, false];

  function wake(): void {
    changed.resolve();
    [changed, waiting] = [deferred(), 0];
  }

  function close(): void {
    isOver = true;
    wake();
  }

  function end(incoming: Bytes[], outgoing: Bytes[]): ByteStream {
    let next = 0;
    return {
      close,
      async read() {
        while (next === incoming.length) {
          if (isOver) return undefined;
          if (++waiting === 2) close();
          else await changed.promise;
        }
        return incoming[next++]?.slice();
      },
      async write(chunk) {
        if (chunk.length > 0) outgoing.push(chunk);
        wake();
      },
    };
  }

  const [delivered, sent]: [Bytes[], Bytes[]] = [[], []];
  return { near: end(delivered, sent), far: end(sent, delivered), delivered, sent };
}
