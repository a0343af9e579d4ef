/** A connection to an onion service of ours, as a byte stream. */

import type { ByteStream } from "@tearless/base";
import type { IncomingConnection } from "@tearless/client";

export function incomingStream({ readable, writable, close }: IncomingConnection): ByteStream {
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  return {
    read: async () => (await reader.read()).value,
    write: (chunk) => writer.write(chunk),
    close(reason) {
      if (reason !== undefined) writer.abort(reason).catch(() => {});
      // An abort waits for the write that is under way, which a visitor can hold up for ever. This has a bound.
      close().catch(() => {});
    },
  };
}
