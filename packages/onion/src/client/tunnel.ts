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
import { type CircuitInfo, type Tunnel, type TunnelStream, TunnelUsage } from "@tearless/circuits";
import type { Circuit, Stream } from "@tearless/protocol";
import type { OnionCircuit } from "../network/network.ts";

/** As in C tor: it takes new streams until it has had none for this long. */
const IDLE_TIME = 10 * MINUTE;
/** For CONNECTED. */
const ANSWER_TIME = 30 * SECOND;

export class OnionTunnel implements Tunnel {
  readonly circuit: Circuit;
  readonly info: () => CircuitInfo;
  readonly #clock: Clock;
  readonly #closedHere = new WeakSet<Stream>();
  readonly #usage: TunnelUsage;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #retireAt = 0;

  constructor({ circuit, info }: Pick<OnionCircuit, "circuit" | "info">, clock: Clock) {
    this.circuit = circuit;
    this.info = info;
    this.#clock = clock;
    this.#prolong();
    this.#usage = new TunnelUsage(circuit, () => this.isRetired);
    void circuit.closed.then(() => clearTimeout(this.#timer));
  }

  get edge(): Circuit["edge"] {
    return this.circuit.edge;
  }

  get isOpen(): boolean {
    return this.circuit.isOpen;
  }

  get closed(): Circuit["closed"] {
    return this.circuit.closed;
  }

  /** The clock is asked as well as the timer, which stands still while a device sleeps. */
  get isRetired(): boolean {
    return this.#clock() >= this.#retireAt || !this.circuit.isOpen || this.circuit.edge.streamsLeft === 0;
  }

  retire(): void {
    this.#retireAt = Number.NEGATIVE_INFINITY;
    this.#usage.closeIfUnused();
  }

  /** Resolves when the service has taken the stream. */
  async open({ host, port }: Endpoint, signal: AbortSignal): Promise<Stream> {
    const stream = this.circuit.edge.begin({ host, port, flags: 0 });
    if (!this.isRetired) this.#prolong();
    this.#usage.hold(stream.ended.then(() => this.#closedHere.has(stream) && this.#usage.linger()));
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

  #prolong(): void {
    clearTimeout(this.#timer);
    this.#retireAt = this.#clock() + IDLE_TIME;
    this.#timer = setTimeout(() => this.retire(), IDLE_TIME);
  }
}

export interface OnionStream {
  readonly stream: Stream;
  readonly tunnel: OnionTunnel;
}

/** An HTTP connection closes only once it has its answers, so nothing that it sent can still be on the way. */
export function tunnelStream({ stream, tunnel }: OnionStream, isHttp: boolean): TunnelStream {
  return {
    read: () => stream.read(),
    write: (chunk) => stream.write(chunk),
    flush: () => stream.flush(),
    close: (reason) => (isHttp ? stream.close(reason) : tunnel.closeStream(stream, reason)),
    connected: stream.connected,
    tunnel,
  };
}
