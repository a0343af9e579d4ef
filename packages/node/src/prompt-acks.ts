/**
 * Shortens TCP's delayed acknowledgement. C tor leaves Nagle's algorithm on, so the end of each burst waits at the relay
 * until the rest is acknowledged, which Linux puts off for 40 ms. The exit takes that for congestion, and slows down.
 */

import type { Socket } from "node:net";
import { type Libc, loadLibc } from "./libc.ts";

/** With no delay at all, a fast relay's bytes come in more and smaller reads, which costs more than it gains. */
const DELAY = 3;
const IPPROTO_TCP = 6;
const TCP_QUICKACK = 12;
const ON = Int32Array.of(1);

let setOption: ReturnType<Libc["func"]> | false | undefined;

function load(): NonNullable<typeof setOption> {
  let libc: Libc;
  try {
    libc = loadLibc();
  } catch {
    return false;
  }
  return libc.func("int setsockopt(int, int, int, const void *, unsigned int)");
}

/** Sends the acknowledgement that is due. False without Linux or koffi, and for a socket that is not open. */
export function acknowledgeNow(socket: Socket): boolean {
  setOption ??= load();
  // Node drops the handle when it closes the descriptor, so this is never another socket's.
  const descriptor = (socket as { _handle?: { fd?: number } })._handle?.fd ?? -1;
  return !!setOption && descriptor >= 0 && setOption(descriptor, IPPROTO_TCP, TCP_QUICKACK, ON, ON.byteLength) === 0;
}

/** Returns the function to call after each read. */
export function promptAcks(socket: Socket): () => void {
  let isDue = false;
  return () => {
    if (isDue) return;
    isDue = true;
    // Where it does not work once, it is not tried again.
    setTimeout(() => {
      isDue = !acknowledgeNow(socket);
    }, DELAY).unref();
  };
}
