/**
 * Finds a peer that lets the Tor guard answer, and then drops the circuit's cells. Only the hops that the client chose
 * count. A site or a service can be silent at will, and must not be able to make the client change peers.
 */

import { hasCode, SECOND } from "@tearless/base";
import type { Fingerprint } from "@tearless/netdoc";
import type { Circuit } from "@tearless/protocol";

/** Long, because a slow connection would otherwise cost one guard after another. */
const BUILD_TIME = 30 * SECOND;
/** The peer, and three Tor relays. */
const WHOLE_PATH = 4;
const MAX_STALLS = 3;
const MAX_SUSPECTS = 64;

export class StallDetector {
  readonly #onGuilty: (peer: Fingerprint) => void;
  /** For each peer, the circuits that have stalled since one was built. */
  readonly #counts = new Map<Fingerprint, number>();

  constructor(onGuilty: (peer: Fingerprint) => void) {
    this.#onGuilty = onGuilty;
  }

  /** `circuit` has just reached its Tor guard, and is to be extended further. */
  watch(peer: Fingerprint, circuit: Circuit): void {
    let isJudged = false;
    const judge = (hasWaited: boolean): void => {
      if (isJudged) return;
      isJudged = true;
      clearTimeout(timer);
      if (circuit.hops.length >= WHOLE_PATH) this.#counts.delete(peer);
      else if (hasWaited) this.#noteStall(peer);
    };
    const timer = setTimeout(() => judge(true), BUILD_TIME);
    void circuit.closed.then((cause) => judge(hasCode(cause, "timeout")));
  }

  #noteStall(peer: Fingerprint): void {
    if (this.#counts.size >= MAX_SUSPECTS) this.#counts.clear();
    const count = (this.#counts.get(peer) ?? 0) + 1;
    this.#counts.set(peer, count);
    if (count >= MAX_STALLS) this.#onGuilty(peer);
  }
}
