/** The wait between a circuit's last data and its DESTROY, on which relays drop the cells that they have queued. */

import type { ByteStream } from "@tearless/base";
import { MINUTE } from "@tearless/base";
import type { CircuitInfo } from "@tearless/client";
import type { Circuit } from "@tearless/protocol";

/** C tor waits for a circuit's build timeout, which is this until it has learned one. */
const LINGER_TIME = MINUTE;

export class Linger {
  readonly #circuit: Circuit;
  readonly #onEnd: () => void;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(circuit: Circuit, onEnd: () => void) {
    this.#circuit = circuit;
    this.#onEnd = onEnd;
    void circuit.closed.then(() => clearTimeout(this.#timer));
  }

  get isOn(): boolean {
    return this.#timer !== undefined;
  }

  /** Starts the wait anew. */
  start(): void {
    if (!this.#circuit.isOpen) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#onEnd();
    }, LINGER_TIME);
  }
}

export interface TunnelStream extends ByteStream {
  /** Settles with the other end's answer. */
  readonly connected: Promise<void>;
  readonly circuit: { readonly isRetired: boolean; info(): CircuitInfo };
}
