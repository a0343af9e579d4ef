/**
 * An open link, as a relay sees it: it hands arriving cells to their circuits, and knows when it is no longer needed.
 */

import { type Bytes, deferred, formatIp, HOUR, MINUTE, TorError } from "@tearless/base";
import { randomBelow } from "@tearless/crypto";
import { type Cell, CellCommand, DestroyReason, type OpenedLink, violation } from "@tearless/protocol";
import type { BandwidthLimiter } from "./bandwidth.ts";
import { CellQueue } from "./cell-queue.ts";
import { CellScheduler, type Sender } from "./cell-scheduler.ts";
import { countRefusal, type RouterContext } from "./context.ts";
import type { PeerUsage } from "./peer-usage.ts";
import { RelayPadding } from "./relay-padding.ts";

/** A closing side still sends this many cells, so that the last words of a stream are not lost to its DESTROY. */
const MAX_LAST_CELLS = 64;
const HIGH_BIT = 2 ** 31;
/** Refusals that may wait for a peer that goes on asking for circuits and does not read. */
const MAX_REFUSALS = 1024;
/** How long a link may stand with no circuit. These are about C tor's times. */
const IDLE_TIME = { client: 5 * MINUTE, relay: HOUR };
/** After this long with nothing sent to a client, its circuits that end here unused are closed, as in C tor. */
const QUIET_TIME = MINUTE;
const CREATES: readonly number[] = [CellCommand.create, CellCommand.createFast, CellCommand.create2];
const CREATEDS: readonly number[] = [CellCommand.created, CellCommand.createdFast, CellCommand.created2];

export interface RelayLinkOptions {
  readonly context: RouterContext;
  readonly opened: OpenedLink;
  readonly isInitiator: boolean;
  /** Whether this relay opened it as a client does, showing no identity. */
  readonly isAnonymous: boolean;
  /** The address that was dialled, or that the connection came from. */
  readonly address: string | undefined;
  readonly account: PeerUsage;
  readonly reading: BandwidthLimiter;
  readonly writing: BandwidthLimiter;
  /** It must give the side an owner, or refuse it. */
  onCreate(side: CircuitSide, cell: Cell): void;
}

export class RelayLink {
  /** `undefined` for a client, which proves no identity. */
  readonly identity: OpenedLink["peer"];
  readonly isInitiator: boolean;
  readonly address: string | undefined;
  /** Whether the peer's NETINFO named that address as its own. */
  readonly isCanonical: boolean;
  readonly account: PeerUsage;
  readonly openedAt = performance.now();
  readonly scheduler: CellScheduler;
  readonly padding: RelayPadding;
  readonly #options: RelayLinkOptions;
  readonly #sides = new Map<number, CircuitSide>();
  readonly #closed = deferred();
  #idleSince = this.openedAt;
  #lastWrite = this.openedAt;
  #isOpen = true;

  constructor(options: RelayLinkOptions) {
    const { context, opened, writing } = options;
    this.#options = options;
    this.identity = opened.peer;
    this.isInitiator = options.isInitiator;
    this.address = options.address;
    this.isCanonical = opened.peerAddresses.some((claimed) => formatIp(claimed) === options.address);
    this.account = options.account;
    this.scheduler = new CellScheduler({
      stream: opened.stream,
      bandwidth: writing,
      onWrite: (length) => {
        context.stats.bytesWritten += length;
        this.#lastWrite = performance.now();
        this.padding.onTraffic(true);
      },
      onFailure: (error) => this.close(error),
    });
    const filler: Sender = { queue: new CellQueue(), onTaken() {} };
    this.padding = new RelayPadding(opened.version, context.directory.parameter, () => {
      if (this.scheduler.isRunning) return;
      filler.queue.push(0, CellCommand.padding, new Uint8Array(0));
      this.scheduler.wake(filler);
    });
    this.#read().catch((error: unknown) => this.close(error));
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  /** Since when it has had no circuit, or infinity if it has one. */
  get idleSince(): number {
    return this.#sides.size === 0 ? this.#idleSince : Infinity;
  }

  get sides(): Iterable<CircuitSide> {
    return this.#sides.values();
  }

  /** For a circuit that we extend. The link's initiator picks IDs with the high bit, and the other end those without. */
  addSide(owner: CircuitSideOwner): CircuitSide | undefined {
    if (!this.#isOpen || !this.#hasRoom()) return undefined;
    let id: number;
    do id = (this.isInitiator ? HIGH_BIT : 0) + 1 + randomBelow(HIGH_BIT - 1);
    while (this.#sides.has(id));
    const side = new CircuitSide(this, id, false);
    side.owner = owner;
    this.#sides.set(id, side);
    return side;
  }

  remove(side: CircuitSide): void {
    side.queue.clear();
    this.scheduler.remove(side);
    this.#sides.delete(side.id);
    if (this.#sides.size === 0) this.#idleSince = performance.now();
  }

  /** Closes a link that has stalled or stood idle, and the circuits that a client has left unused. */
  inspect(): void {
    this.scheduler.checkProgress();
    if (!this.identity && performance.now() - this.#lastWrite >= QUIET_TIME) {
      for (const side of this.#sides.values()) side.owner?.onQuiet();
    }
    // A member of an overlay has few links to spare, and anyone can prove some identity to it.
    const limit = IDLE_TIME[this.identity && !this.#options.context.overlay ? "relay" : "client"];
    if (performance.now() - this.idleSince >= limit) this.close();
  }

  close(error?: unknown): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.padding.stop();
    this.#options.opened.stream.close(error);
    for (const side of this.#sides.values()) this.#lose(side, DestroyReason.linkClosed);
    this.#closed.resolve();
  }

  #hasRoom(): boolean {
    const { context } = this.#options;
    const hasRoom = this.#sides.size < context.settings.limits.circuitsPerLink;
    if (!hasRoom) countRefusal(context, "circuitsPerLink");
    return hasRoom;
  }

  #lose(side: CircuitSide, reason: number): void {
    const { owner } = side;
    side.owner = undefined;
    this.remove(side);
    owner?.onLost(side, reason);
  }

  async #read(): Promise<void> {
    const { context, opened, reading } = this.#options;
    const { stream, decoder } = opened;
    // The owner is not ready for cells before the constructor has returned.
    await undefined;
    while (this.#isOpen) {
      for (let cell = decoder.next(); cell && this.#isOpen; cell = decoder.next()) this.#receive(cell);
      const chunk = await stream.read();
      if (!chunk) throw new TorError("connection-closed", "The peer closed the link.");
      context.stats.bytesRead += chunk.length;
      context.onIntake(chunk.length);
      this.padding.onTraffic(false);
      const pause = reading.spend(chunk.length);
      if (pause) await pause;
      decoder.push(chunk);
    }
  }

  /** Padding, repeated handshake cells, unknown commands and cells of closed circuits are all dropped. */
  #receive(cell: Cell): void {
    const { circuitId, command } = cell;
    const side = this.#sides.get(circuitId);
    if (command === CellCommand.relay || command === CellCommand.relayEarly) side?.owner?.onCell(side, cell);
    else if (CREATES.includes(command)) {
      if (!side && circuitId !== 0) this.#receiveCreate(cell);
    } else if (command === CellCommand.destroy) {
      // The reason is not passed on, since that would be a signal between relays.
      if (side) this.#lose(side, DestroyReason.destroyed);
    } else if (CREATEDS.includes(command)) side?.owner?.onCell(side, cell);
    else if (command === CellCommand.paddingNegotiate) {
      // padding-spec, section 2.5.
      if (this.#options.isAnonymous) {
        this.#options.context.stats.violations++;
        throw violation("sent PADDING_NEGOTIATE to a bridge");
      }
      if (!this.identity) this.padding.negotiate(cell.body);
    }
  }

  #receiveCreate(cell: Cell): void {
    const { context, onCreate } = this.#options;
    if (this.#sides.size >= context.settings.limits.circuitsPerLink + MAX_REFUSALS) {
      // A relay only passes its clients' requests on, and its link carries the circuits of many others.
      if (this.identity && context.directory.relay(this.identity.fingerprint)) return;
      context.stats.violations++;
      throw violation("goes on asking for circuits, and does not read the refusals");
    }
    const hasRoom = this.#hasRoom();
    const side = new CircuitSide(this, cell.circuitId, true);
    this.#sides.set(side.id, side);
    // A client picks as it likes. A bridge opens its links as a client, and takes no circuits on those.
    const isOwnHalf = !!this.identity && cell.circuitId >= HIGH_BIT === this.isInitiator;
    if (isOwnHalf || this.#options.isAnonymous) {
      context.stats.violations++;
      side.refuse(DestroyReason.protocol);
    } else if (hasRoom) onCreate(side, cell);
    else side.refuse(DestroyReason.resourceLimit);
  }
}

export interface CircuitSideOwner {
  /** The cell's body may be changed in place, but is valid only during the call. DESTROY does not come here. */
  onCell(side: CircuitSide, cell: Cell): void;
  /** Cells have left the queue. */
  onRoom(side: CircuitSide): void;
  /** The peer has destroyed it, or the link is gone. `reason` is for the DESTROY on the circuit's other side. */
  onLost(side: CircuitSide, reason: number): void;
  /** The relay is short of memory, and this queue is among the longest. */
  shed(): void;
  /** The link is a client's, and has sent it nothing for a while. */
  onQuiet(): void;
}

/** One circuit's ID and queue on one link. A circuit has a side towards its client, and perhaps one onward. */
export class CircuitSide implements Sender {
  readonly link: RelayLink;
  readonly id: number;
  readonly queue = new CellQueue();
  /** None once it is closing. */
  owner: CircuitSideOwner | undefined;
  /** Whether the other end has heard of this circuit. */
  #isKnown: boolean;

  constructor(link: RelayLink, id: number, isKnown: boolean) {
    this.link = link;
    this.id = id;
    this.#isKnown = isKnown;
  }

  send(command: number, body: Bytes): void {
    if (!this.link.isOpen) return;
    this.queue.push(this.id, command, body);
    if (this.queue.length === 1) this.link.scheduler.wake(this);
  }

  /** Sends DESTROY. Until that has left, the side counts against the link's circuits, which bounds how many wait. */
  close(reason: number): void {
    if (!this.owner) return;
    this.owner = undefined;
    if (this.#isKnown) this.refuse(reason);
    else this.link.remove(this);
  }

  /** For a side that has no owner. */
  refuse(reason: number): void {
    if (this.queue.length > MAX_LAST_CELLS) this.queue.clear();
    this.send(CellCommand.destroy, Uint8Array.of(reason));
  }

  /** Frees what it can of the queue. */
  shed(reason: number): void {
    const { owner } = this;
    this.queue.clear();
    if (owner) owner.shed();
    else this.refuse(reason);
  }

  onTaken(): void {
    this.#isKnown = true;
    if (this.owner) this.owner.onRoom(this);
    else if (this.queue.length === 0) this.link.remove(this);
  }
}
