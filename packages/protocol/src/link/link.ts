/** An open link: it hands arriving cells to their circuits, and gathers outgoing ones into large writes. */

import { ByteQueue, type ByteStream, type Clock, deferred, TorError } from "@tearless/base";
import { randomBelow } from "@tearless/crypto";
import type { ConsensusParameter } from "../parameters.ts";
import { violation } from "../violation.ts";
import { type Cell, CellCommand, type CellDecoder, encodeCell } from "./cell.ts";
import type { ProvenIdentity } from "./link-certificates.ts";
import { LinkPadding } from "./padding.ts";

/** Streams stop packaging data while this much waits to be written. */
const CONGESTED_AT = 128 * 1024;
/** Only control cells go on top of that, so this is reached only by a peer that sends without ever reading. */
const QUEUE_LIMIT = 4 * 1024 * 1024;

export interface LinkFacts {
  readonly peer: ProvenIdentity;
  readonly version: number;
  /** Our clock minus the relay's, in milliseconds. */
  readonly clockSkew: number;
}

export interface CircuitHandler {
  /** The cell's body may be changed in place, but keeping it would keep a much larger buffer alive. */
  onCell(cell: Cell): void;
  /** The link is no longer congested. */
  onRoom(): void;
  onLinkClosed(error: unknown): void;
}

export class Link {
  readonly facts: LinkFacts;
  readonly #stream: ByteStream;
  readonly #circuits = new Map<number, CircuitHandler>();
  readonly #outgoing = new ByteQueue();
  readonly #closed = deferred<unknown>();
  readonly #clock: Clock;
  #lastArrival: number;
  #padding: LinkPadding | undefined;
  #writing = false;
  #failure: { error: unknown } | undefined;

  /** `decoder` may already hold cells that followed the handshake. */
  constructor(stream: ByteStream, decoder: CellDecoder, facts: LinkFacts, clock: Clock) {
    this.#clock = clock;
    this.#lastArrival = clock();
    this.facts = facts;
    this.#stream = stream;
    this.#read(decoder).catch((error: unknown) => this.close(error));
  }

  /** Resolves with the cause. */
  get closed(): Promise<unknown> {
    return this.#closed.promise;
  }

  get isOpen(): boolean {
    return !this.#failure;
  }

  get isCongested(): boolean {
    return this.#outgoing.length >= CONGESTED_AT;
  }

  get circuitCount(): number {
    return this.#circuits.size;
  }

  /** Milliseconds since anything arrived. */
  get ageOfLastCell(): number {
    return this.#clock() - this.#lastArrival;
  }

  /** Call it when the link carries a circuit of several hops. A later call only renews the parameters. */
  enablePadding(parameter: ConsensusParameter): void {
    if (this.#failure) return;
    this.#padding ??= new LinkPadding({
      version: this.facts.version,
      pad: () => {
        if (!this.#writing) this.send({ circuitId: 0, command: CellCommand.padding, body: new Uint8Array(0) });
      },
    });
    this.#padding.configure(parameter);
  }

  /** Gives a new circuit its ID: random, with the high bit that marks the link's initiator. */
  attach(handler: CircuitHandler): number {
    if (this.#failure) throw this.#failure.error;
    let circuitId: number;
    do circuitId = 2 ** 31 + randomBelow(2 ** 31);
    while (this.#circuits.has(circuitId));
    this.#circuits.set(circuitId, handler);
    return circuitId;
  }

  detach(circuitId: number): void {
    this.#circuits.delete(circuitId);
  }

  /** Does nothing on a closed link; its circuits have been told. */
  send(cell: Cell): void {
    if (this.#failure) return;
    if (this.#padding && cell.command === CellCommand.relay) this.#padding.isUsed = true;
    this.#outgoing.push(encodeCell(cell));
    if (this.#outgoing.length > QUEUE_LIMIT) {
      this.close(new TorError("connection-closed", "The relay has stopped reading from the link."));
    } else if (!this.#writing) {
      this.#writing = true;
      // After the current run of code, so that all the cells that it sends share one write.
      queueMicrotask(() => this.#write().catch((error: unknown) => this.close(error)));
    }
  }

  /** Without an error, the cells that wait are still sent. */
  close(error?: unknown): void {
    if (this.#failure) return;
    this.#failure = { error: error ?? new TorError("connection-closed", "The link to the relay was closed.") };
    this.#padding?.stop();
    const unsent = this.#outgoing.take();
    if (error === undefined && unsent.length > 0) this.#stream.write(unsent).catch(() => {});
    this.#stream.close(error);
    for (const circuit of [...this.#circuits.values()]) circuit.onLinkClosed(this.#failure.error);
    this.#circuits.clear();
    this.#closed.resolve(this.#failure.error);
  }

  async #write(): Promise<void> {
    while (this.#outgoing.length > 0) {
      this.#padding?.onTraffic(true);
      const wasCongested = this.isCongested;
      const written = this.#stream.write(this.#outgoing.take());
      if (wasCongested) this.#offerRoom();
      await written;
    }
    this.#writing = false;
  }

  /** A circuit that takes the room moves to the back, so that each gets its turn. */
  #offerRoom(): void {
    for (const [circuitId, circuit] of [...this.#circuits]) {
      if (this.isCongested) return;
      if (!this.#circuits.delete(circuitId)) continue;
      this.#circuits.set(circuitId, circuit);
      circuit.onRoom();
    }
  }

  async #read(decoder: CellDecoder): Promise<void> {
    while (!this.#failure) {
      for (let cell = decoder.next(); cell; cell = decoder.next()) {
        const { command } = cell;
        // padding-spec, section 2.5.
        if (command === CellCommand.paddingNegotiate) throw violation("sent PADDING_NEGOTIATE to a client");
        // Padding, repeated handshake cells, unknown commands and cells of closed circuits are all dropped.
        const isOfHandshake = command === CellCommand.versions || command === CellCommand.netinfo;
        if (command >= CellCommand.create && command <= CellCommand.created2 && !isOfHandshake) {
          this.#circuits.get(cell.circuitId)?.onCell(cell);
        }
      }
      const chunk = await this.#stream.read();
      if (!chunk) throw new TorError("connection-closed", "The relay closed the link.");
      this.#lastArrival = this.#clock();
      this.#padding?.onTraffic(false);
      decoder.push(chunk);
    }
  }
}
