/** A circuit that is joined to a service, and the streams that use it. */

import {
  abortable,
  type Clock,
  closeOnFailure,
  type Endpoint,
  MINUTE,
  SECOND,
  TorError,
  withDeadline,
} from "@tearless/base";
import { Linger } from "@tearless/circuits";
import type { Circuit, Stream } from "@tearless/protocol";

/** As in C tor: it takes new streams until it has had none for this long. */
const IDLE_TIME = 10 * MINUTE;
/** For CONNECTED. */
const ANSWER_TIME = 30 * SECOND;

export class Joined {
  readonly circuit: Circuit;
  readonly #clock: Clock;
  readonly #closedHere = new WeakSet<Stream>();
  readonly #linger: Linger;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #retireAt = 0;
  #streams = 0;

  constructor(circuit: Circuit, clock: Clock) {
    this.circuit = circuit;
    this.#clock = clock;
    this.#prolong();
    this.#linger = new Linger(circuit, () => this.#closeIfUnused());
    void circuit.closed.then(() => clearTimeout(this.#timer));
  }

  /** Whether it takes no new streams. The clock is asked as well as the timer, which stands still while a device sleeps. */
  get isRetired(): boolean {
    return this.#clock() >= this.#retireAt || !this.circuit.isOpen || this.circuit.edge.streamsLeft === 0;
  }

  /** Closes it as soon as nothing uses it. */
  retire(): void {
    this.#retireAt = Number.NEGATIVE_INFINITY;
    this.#closeIfUnused();
  }

  /** Resolves when the service has taken the stream. */
  async open({ host, port }: Endpoint, signal: AbortSignal): Promise<Stream> {
    const stream = this.circuit.edge.begin({ host, port, flags: 0 });
    this.#streams++;
    if (!this.isRetired) this.#prolong();
    void stream.ended.then(() => {
      this.#streams--;
      if (this.#closedHere.has(stream)) this.#linger.start();
      this.#closeIfUnused();
    });
    const error = (): TorError => {
      this.retire();
      return new TorError("timeout", `${host} did not answer within ${ANSWER_TIME / SECOND} s. Try again.`);
    };
    await closeOnFailure(stream, signal, () =>
      withDeadline({ milliseconds: ANSWER_TIME, error, signal }, (own) => abortable(stream.connected, own)),
    );
    return stream;
  }

  /** Closes one of its streams. Without a `reason`, what was written is still to reach the service. */
  closeStream(stream: Stream, reason?: unknown): void {
    if (reason === undefined) this.#closedHere.add(stream);
    stream.close(reason);
  }

  #closeIfUnused(): void {
    if (this.#streams === 0 && !this.#linger.isOn && this.isRetired) this.circuit.close();
  }

  #prolong(): void {
    clearTimeout(this.#timer);
    this.#retireAt = this.#clock() + IDLE_TIME;
    this.#timer = setTimeout(() => this.retire(), IDLE_TIME);
  }
}
