/** The circuits that clients have to a service, and the streams on them. */

import { type Bytes, SECOND, TokenBucket, TorError } from "@tearless/base";
import { Reader } from "@tearless/crypto";
import { begin, type Circuit, EndReason, RelayCommand, type RelayMessage, type Stream } from "@tearless/protocol";
import { type EndToEndSettings, joinAsService, type ServiceEdge } from "@tearless/protocol/onion";
import { take } from "./context.ts";
import type { HostLimits, HostOptions } from "./options.ts";
import { VisitorStream } from "./visitor-stream.ts";

/** Each request costs a reply or a handler, also if its stream is ended at once. */
const REQUESTS_PER_SECOND = 250;
const REQUEST_BURST = 1000;
/** A circuit that has been idle for less than this may just be waiting for its first stream, and does not give way. */
const GRACE = 10 * SECOND;

interface RendezvousCircuit {
  readonly circuit: Circuit;
  readonly edge: ServiceEdge;
  readonly requests: TokenBucket;
  /** The last time that it had a stream. */
  busyAt: number;
}

type Owner = Pick<HostOptions, "ports" | "onStream">;

export class RendezvousCircuits {
  readonly #owner: Owner;
  readonly #limits: HostLimits;
  readonly #circuits = new Set<RendezvousCircuit>();
  readonly #open = new Set<Stream>();
  /** Those that have ended, but whose last data the owner has yet to read. They still count. */
  readonly #unread = new Set<Stream>();

  constructor(owner: Owner, limits: HostLimits) {
    this.#owner = owner;
    this.#limits = limits;
  }

  get count(): number {
    return this.#circuits.size;
  }

  /** Sends RENDEZVOUS1, and serves the circuit from then on. */
  join(circuit: Circuit, answer: { message: Bytes; seed: Bytes }, settings: EndToEndSettings): void {
    const served: RendezvousCircuit = {
      circuit,
      edge: joinAsService(circuit, answer, settings, (request) => this.#receive(served, request)),
      requests: new TokenBucket(REQUESTS_PER_SECOND, SECOND, REQUEST_BURST),
      busyAt: performance.now(),
    };
    this.#circuits.add(served);
    void circuit.closed.then(() => this.#circuits.delete(served));
  }

  /** Closes the circuit that has been idle for longest, if there is one to spare. */
  makeRoom(): boolean {
    let idlest: RendezvousCircuit | undefined;
    for (const served of this.#circuits) {
      if (served.edge.streamCount === 0 && served.busyAt < (idlest?.busyAt ?? performance.now() - GRACE))
        idlest = served;
    }
    idlest?.circuit.close();
    return !!idlest && this.#circuits.delete(idlest);
  }

  maintain(): void {
    const now = performance.now();
    for (const served of this.#circuits) {
      if (served.edge.streamCount > 0) served.busyAt = now;
      else if (now - served.busyAt >= this.#limits.idleTime) served.circuit.close();
    }
    const streams = this.#streams();
    let excess = streams.reduce((sum, { buffered }) => sum + buffered, -this.#limits.bufferedBytes);
    if (excess <= 0) return;
    for (const stream of streams.sort((first, second) => second.buffered - first.buffered)) {
      if (excess <= 0) break;
      excess -= stream.buffered;
      stream.abort(new TorError("too-large", "The service's streams held too much data, and this one held the most."));
    }
  }

  close(reason: unknown): void {
    for (const stream of this.#unread) stream.close(reason);
    for (const { circuit } of this.#circuits) circuit.close(reason);
  }

  #streams(): Stream[] {
    for (const stream of this.#unread) if (stream.buffered === 0) this.#unread.delete(stream);
    return [...this.#open, ...this.#unread];
  }

  /** The answers are C tor's. Throwing closes the circuit. */
  #receive(served: RendezvousCircuit, { command, streamId, data }: RelayMessage): void {
    const { edge } = served;
    if (!take(served.requests)) throw new TorError("too-large", "A client asked for streams too fast.");
    if (command === RelayCommand.resolve) return;
    const end = (reason: number): void => edge.answer(streamId, RelayCommand.end, Uint8Array.of(reason));
    const port = command === RelayCommand.begin ? portIn(data) : undefined;
    if (command === RelayCommand.beginDir) end(EndReason.notDirectory);
    else if (port === undefined) end(EndReason.torProtocol);
    // A port that is not served and a service that is full look the same.
    else if (!this.#owner.ports.includes(port) || !this.#hasRoom(edge)) edge.refuse(streamId);
    else this.#accept(served, edge.open(streamId), port);
  }

  #hasRoom(edge: ServiceEdge): boolean {
    const { streams, streamsPerCircuit } = this.#limits;
    if (edge.streamCount >= streamsPerCircuit) return false;
    return this.#open.size + this.#unread.size < streams || this.#streams().length < streams;
  }

  #accept(served: RendezvousCircuit, stream: Stream, port: number): void {
    served.busyAt = performance.now();
    this.#open.add(stream);
    void stream.ended.then(() => {
      this.#open.delete(stream);
      if (stream.buffered > 0) this.#unread.add(stream);
    });
    served.edge.connect(stream);
    try {
      this.#owner.onStream(new VisitorStream(stream), port);
    } catch (error) {
      stream.abort(error ?? new TorError("connection-closed", "The stream's handler failed."));
    }
  }
}

/** The address in BEGIN means nothing to an onion service. */
function portIn(data: Bytes): number | undefined {
  try {
    return begin.read(new Reader(data, "A BEGIN message", "tor-protocol")).port;
  } catch {
    return undefined;
  }
}
