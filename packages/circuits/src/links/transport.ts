/** The ways to the network: each turns a relay's address into a byte stream. With several, they fail over. */

import { type ByteStream, type Endpoint, hasCode, isTransportFailure } from "@tearless/base";
import type { BundleSource } from "@tearless/directory";

/** TCP, a WebSocket bridge, or a data channel to a peer. Nothing that it carries is trusted: the link checks who answers. */
export interface Transport extends BundleSource {
  /**
   * The Tor bridge at which every `dial` ends, whatever its endpoint. If any transport has one, those take the guards'
   * place. The fingerprint is in upper case, and the host is the name or address at which it is reached.
   */
  readonly router?: { readonly fingerprint: string; readonly host: string } | undefined;
  /**
   * A connection to a relay's ORPort. A failure may also show later, on the first read. One of the transport's own
   * must pass `isTransportFailure`, or the relay takes the blame.
   */
  dial(endpoint: Endpoint, signal: AbortSignal): Promise<ByteStream>;
}

export class Transports {
  readonly #transports: readonly Transport[];
  #preferred = 0;

  constructor(transports: readonly Transport[]) {
    this.#transports = transports;
  }

  /** Starts with the transport that last worked. An error or `undefined` from one sends it on to the next. */
  async inTurn<T>(
    signal: AbortSignal,
    attempt: (transport: Transport) => Promise<T | undefined>,
  ): Promise<T | undefined> {
    const errors: unknown[] = [];
    const first = this.#preferred;
    for (let offset = 0; offset < this.#transports.length; offset++) {
      const index = (first + offset) % this.#transports.length;
      try {
        const result = await attempt(this.#transports[index] as Transport);
        if (result === undefined) continue;
        this.#preferred = index;
        return result;
      } catch (error) {
        signal.throwIfAborted();
        errors.push(error);
      }
    }
    if (errors.length < this.#transports.length) return undefined;
    // A bridge that tried says more than one that refused, and that says more than one that did not answer.
    throw (
      errors.find((error) => !isTransportFailure(error)) ??
      errors.find((error) => !hasCode(error, "bridge-unreachable")) ??
      errors[0]
    );
  }

  /** A connection through it has broken, so the next attempt starts with another. */
  passOver(transport: Transport): void {
    if (this.#transports[this.#preferred] === transport)
      this.#preferred = (this.#preferred + 1) % this.#transports.length;
  }
}
