/** A circuit, as the client that builds it sees it. */

import { type Bytes, closeOnFailure, type Deferred, deferred, TorError } from "@tearless/base";
import { encode, Reader, randomBelow } from "@tearless/crypto";
import { circuitEndError, create2, created2, extend2, type LinkSpecifier } from "../handshake/circuit-messages.ts";
import type { ClientHandshake, HopAgreement } from "../handshake/handshake.ts";
import { type Cell, CellCommand } from "../link/cell.ts";
import type { Link } from "../link/link.ts";
import type { RelayCipher } from "../relay-cell/relay-cipher.ts";
import { RelayCommand, type RelayMessage } from "../relay-cell/relay-message.ts";
import { Edge } from "../stream/edge.ts";
import type { Carrier, Multiplexer } from "../stream/multiplexer.ts";
import { violation } from "../violation.ts";

const MAX_RELAY_EARLY = 8;

export interface Hop {
  readonly handshake: string;
  readonly cipher: RelayCipher;
  readonly binding: Bytes;
  /** The streams that end at this hop. */
  readonly edge: Multiplexer;
}

export class Circuit {
  readonly link: Link;
  readonly #id: number;
  readonly #hops: Hop[] = [];
  readonly #closed = deferred<unknown>();
  /** As in C tor, one fewer half of the time, so that a relay that counts them cannot tell its place in the path. */
  #relayEarlyLeft = MAX_RELAY_EARLY - randomBelow(2);
  /** The one reply that is due: a cell's command before the first hop, and a message's from the last hop after it. */
  #awaited: { readonly command: number; readonly reply: Deferred<Bytes> } | undefined;
  /** Messages that the last hop may send at any time. */
  readonly #listeners = new Map<number, (data: Bytes) => void>();
  #changing = false;
  #cellsReceived = 0;
  /** The hops behind a TRUNCATE that is not yet answered. Their cells may still come, and are dropped. */
  #leaving: Hop[] = [];
  #failure: { error: unknown } | undefined;

  private constructor(link: Link) {
    this.link = link;
    this.#id = link.attach({
      onCell: (cell) => {
        try {
          this.#receiveCell(cell);
        } catch (error) {
          this.close(error);
        }
      },
      onRoom: () => {
        for (const { edge } of this.#hops) edge.package();
      },
      onLinkClosed: (error) => this.#end(error),
    });
  }

  /** A circuit of one hop, to the relay at the other end of the link. The caller bounds the time with `signal`. */
  static async create(link: Link, handshake: ClientHandshake, signal: AbortSignal): Promise<Circuit> {
    signal.throwIfAborted();
    const circuit = new Circuit(link);
    await circuit.#addHop(handshake, signal, async () => {
      if (handshake.type === undefined) {
        circuit.#sendCell(CellCommand.createFast, handshake.message);
        return circuit.#await(CellCommand.createdFast);
      }
      const body = encode(create2, { handshakeType: handshake.type, handshake: handshake.message });
      circuit.#sendCell(CellCommand.create2, body);
      return created2.read(new Reader(await circuit.#await(CellCommand.created2), "A CREATED2 cell", "tor-protocol"));
    });
    return circuit;
  }

  get hops(): readonly Hop[] {
    return this.#hops;
  }

  /** The streams of the last hop. An onion service's circuit to a client has none to open. */
  get edge(): Edge {
    const { edge } = this.#hops.at(-1) as Hop;
    if (edge instanceof Edge) return edge;
    throw new TorError("bad-argument", "This circuit serves streams, and cannot open any.");
  }

  /** How many relay cells have come, from any hop. */
  get cellsReceived(): number {
    return this.#cellsReceived;
  }

  get isOpen(): boolean {
    return !this.#failure;
  }

  /** Resolves with the cause. */
  get closed(): Promise<unknown> {
    return this.#closed.promise;
  }

  /** Adds a hop. If that fails, or `signal` aborts, the circuit is closed. */
  async extend(specifiers: readonly LinkSpecifier[], handshake: ClientHandshake, signal: AbortSignal): Promise<void> {
    const handshakeType = handshake.type;
    if (handshakeType === undefined) throw new TorError("bad-argument", "CREATE_FAST serves the first hop alone.");
    if (this.#relayEarlyLeft === 0) {
      throw new TorError("bad-argument", "This circuit has sent too many cells to be extended. Build a new one.");
    }
    await this.#addHop(handshake, signal, async () => {
      const data = encode(extend2, { specifiers, handshakeType, handshake: handshake.message });
      this.#sendMessage(this.#hops.length - 1, { command: RelayCommand.extend2, streamId: 0, data });
      return created2.read(
        new Reader(await this.#await(RelayCommand.extended2), "An EXTENDED2 message", "tor-protocol"),
      );
    });
  }

  /**
   * Keeps the first `hopCount` hops, and fails the streams of the others. If that fails, or `signal` aborts, the circuit
   * is closed. C tor's relays obey TRUNCATE, but its clients never send it, so the relay can tell that this is not one.
   */
  async truncate(hopCount: number, signal: AbortSignal): Promise<void> {
    if (this.#failure) throw this.#failure.error;
    if (!this.#hops[hopCount - 1]) {
      throw new TorError("bad-argument", `This circuit can be cut to between 1 and ${this.#hops.length} hops.`);
    }
    await this.#change(signal, async () => {
      if (hopCount === this.#hops.length) return;
      // At once, because the new last hop closes the circuit if a cell comes that it would have to pass on.
      this.#leaving = this.#hops.splice(hopCount);
      const error = new TorError("circuit-truncated", "The circuit was truncated before this stream's relay.");
      for (const { edge } of this.#leaving) edge.fail(error);
      // C tor demands a reason, and passes it on in its DESTROY. Zero gives none.
      this.#sendMessage(hopCount - 1, { command: RelayCommand.truncate, streamId: 0, data: new Uint8Array(1) });
      await this.#await(RelayCommand.truncated);
    });
  }

  /** Sends the last hop a message about the whole circuit. */
  send(command: number, data: Bytes): void {
    if (this.#failure) throw this.#failure.error;
    this.#sendMessage(this.#hops.length - 1, { command, streamId: 0, data });
  }

  /** The data of one such message from the last hop. One is awaited at a time. If `signal` aborts, the circuit closes. */
  async expect(command: number, signal: AbortSignal): Promise<Bytes> {
    if (this.#awaited) throw new TorError("bad-argument", "The circuit already awaits a reply.");
    return closeOnFailure(this, signal, () => this.#await(command));
  }

  /** `send`, then `expect`. */
  async request(command: number, data: Bytes, reply: number, signal: AbortSignal): Promise<Bytes> {
    this.send(command, data);
    return this.expect(reply, signal);
  }

  /** Takes any number of such messages from the last hop. If `listener` throws, the circuit closes. */
  listen(command: number, listener: (data: Bytes) => void): void {
    this.#listeners.set(command, listener);
  }

  /** Adds a hop whose keys are agreed on already, as those of an onion service and its client are. */
  join<E extends Multiplexer>(
    handshake: string,
    { cipher, binding }: Omit<HopAgreement, "flowControl">,
    makeEdge: (carrier: Carrier) => E,
  ): E {
    if (this.#failure) throw this.#failure.error;
    const index = this.#hops.length;
    const edge = makeEdge({
      dataLength: cipher.format.dataLength,
      isCongested: () => this.link.isCongested,
      send: (message) => this.#sendMessage(index, message),
    });
    this.#hops.push({ handshake, cipher, binding, edge });
    return edge;
  }

  /** A client's DESTROY never gives a reason, since that could serve as a signal between relays. */
  close(error: unknown = new TorError("circuit-destroyed", "The circuit was closed.")): void {
    if (this.#failure) return;
    this.#sendCell(CellCommand.destroy, new Uint8Array(1));
    this.#end(error);
  }

  async #change(signal: AbortSignal, work: () => Promise<void>): Promise<void> {
    if (this.#changing) throw new TorError("bad-argument", "The circuit is already being extended or truncated.");
    this.#changing = true;
    await closeOnFailure(this, signal, work);
    this.#changing = false;
  }

  #addHop(handshake: ClientHandshake, signal: AbortSignal, exchange: () => Promise<Bytes>): Promise<void> {
    return this.#change(signal, async () => {
      const agreement = await handshake.complete(await exchange());
      this.join(handshake.name, agreement, (carrier) => new Edge(agreement.flowControl, carrier));
    });
  }

  #await(command: number): Promise<Bytes> {
    if (this.#failure) throw this.#failure.error;
    this.#awaited = { command, reply: deferred() };
    return this.#awaited.reply.promise;
  }

  #answer(command: number, body: Bytes): void {
    if (this.#awaited?.command !== command) throw violation(`sent cell ${command}, which was not due`);
    this.#awaited.reply.resolve(body.slice());
    this.#awaited = undefined;
  }

  #sendCell(command: number, body: Bytes): void {
    if (!this.#failure) this.link.send({ circuitId: this.#id, command, body });
  }

  #sendMessage(hopIndex: number, message: RelayMessage): Bytes {
    // The first cells past the first hop all go as RELAY_EARLY, so that their number does not tell the path's length.
    const early = this.#relayEarlyLeft > 0 && (hopIndex > 0 || message.command === RelayCommand.extend2);
    if (early) this.#relayEarlyLeft--;
    const command = early ? CellCommand.relayEarly : CellCommand.relay;
    const { cipher } = this.#hops[hopIndex] as Hop;
    const body = cipher.format.encode(message);
    const tag = cipher.seal(body, command);
    for (let index = hopIndex - 1; index >= 0; index--) (this.#hops[index] as Hop).cipher.wrap(body, command);
    this.#sendCell(command, body);
    return tag;
  }

  #receiveCell({ command, body }: Cell): void {
    if (command === CellCommand.destroy) this.#end(circuitEndError("destroyed", body));
    else if (this.#hops.length === 0) this.#answer(command, body);
    else if (command === CellCommand.relay) this.#receiveRelayCell(body);
    else
      throw violation(
        `sent ${command === CellCommand.relayEarly ? "RELAY_EARLY" : `cell ${command}`} towards a client`,
      );
  }

  #receiveRelayCell(body: Bytes): void {
    this.#cellsReceived++;
    for (const hop of this.#hops) {
      const tag = hop.cipher.unwrap(body, CellCommand.relay);
      if (!tag) continue;
      this.#receiveMessage(hop, hop.cipher.format.decode(body), tag);
      return;
    }
    if (this.#leaving.some(({ cipher }) => cipher.unwrap(body, CellCommand.relay))) return;
    throw new TorError(
      "cell-corrupt",
      "A cell failed its integrity check: it was altered on its way through the circuit.",
    );
  }

  #receiveMessage(hop: Hop, message: RelayMessage, tag: Bytes): void {
    const { command, streamId, data } = message;
    const isControl = streamId === 0 && hop === this.#hops.at(-1);
    const listener = isControl && this.#listeners.get(command);
    if (isControl && command === this.#awaited?.command) {
      this.#leaving = [];
      this.#answer(command, data);
    } else if (command === RelayCommand.truncated) throw circuitEndError("truncated", data);
    else if (listener) listener(data.slice());
    else hop.edge.receive(message, tag);
  }

  #end(error: unknown): void {
    if (this.#failure) return;
    this.#failure = { error };
    this.link.detach(this.#id);
    this.#awaited?.reply.reject(error);
    for (const { edge } of this.#hops) edge.fail(error);
    this.#closed.resolve(error);
  }
}
