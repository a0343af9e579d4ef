/** Linux's C library, for the few calls that Node lacks. It needs koffi, which is optional. */

import { createRequire } from "node:module";
import type * as Koffi from "koffi";

export interface Libc {
  /** Takes a prototype in C. */
  func(prototype: string): (...values: unknown[]) => number;
  /** Of the last call. */
  errno(): number;
  /** Calls back in each turn of the event loop while the descriptor is readable or broken. Returns what ends that. */
  whileReadable(descriptor: number, callback: () => void): () => void;
}

/** Throws on another system, and where koffi is not installed. */
export function loadLibc(): Libc {
  if (process.platform !== "linux") throw new Error("This is not Linux.");
  const koffi: typeof Koffi = createRequire(import.meta.url)("koffi");
  // No name stands for the process itself, which has the library whether it is glibc or musl.
  const library = koffi.load(null as never);
  return {
    func: (prototype) => library.func(prototype),
    errno: () => koffi.errno(),
    whileReadable(descriptor, callback) {
      const handle = koffi.node.poll(descriptor, { readable: true }, callback);
      return () => handle.close();
    },
  };
}
