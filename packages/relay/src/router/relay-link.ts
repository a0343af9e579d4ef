/** An open link, as a relay sees it: it hands arriving cells to their lanes, and knows when it is no longer needed. */

import { deferred, formatIp, HOUR, MINUTE, TorError } from "@tearless/base";
import { randomBelow } from "@tearless/crypto";
import { type Cell, CellCommand, DestroyReason, type OpenedLink, violation } from "@tearless/protocol";
import type { Bandwidth } from "./bandwidth.ts";
import { CellQueue } from "./cell-queue.ts";
import { countRefusal, type RouterContext } from "./context.ts";
import { Lane, type LaneOwner } from "./lane.ts";
import type { Peer } from "./peers.ts";
import { RelayPadding } from "./relay-padding.ts";
import { Scheduler, type Sender } from "./scheduler.ts";

const HIGH_BIT = 2 ** 31;
/** Refusals that may wait for a peer that goes on asking for circuits and does not read. */
const MAX_REFUSALS = 1024;
/** How long a link may stand with no circuit. These are about C tor's times. */
const IDLE_TIME = { client: 5 * MINUTE, relay: HOUR };
/** After this long with nothing sent to a client, its circuits that end here unused are closed, as in C tor. */
const QUIET_TIME = MINUTE;
const CREATES: readonly number[] = [CellCommand.create, CellCommand.createFast, CellCommand.create2];

export interface RelayLinkOptions {
  readonly context: RouterContext;
  readonly opened: OpenedLink;
  readonly isInitiator: boolean;
  /** Whether this relay opened it as a client does, showing no identity. */
  readonly isAnonymous: boolean;
  /** The address that was dialled, or that the connection came from. */
  readonly address: string | undefined;
  readonly account: Peer;
  readonly reading: Bandwidth;
  readonly writing: Bandwidth;
  /** It must give the lane an owner, or refuse it. */
  onCreate(lane: Lane, cell: Cell): void;
}

export class RelayLink {
  /** `undefined` for a client, which proves no identity. */
  readonly identity: OpenedLink["peer"];
  readonly isInitiator: boolean;
  readonly address: string | undefined;
  /** Whether the peer's NETINFO named that address as its own. */
  readonly isCanonical: boolean;
  readonly account: Peer;
  readonly openedAt = performance.now();
  readonly scheduler: Scheduler;
  readonly padding: RelayPadding;
  readonly #options: RelayLinkOptions;
  readonly #lanes = new Map<number, Lane>();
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
    this.scheduler = new Scheduler({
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
    return this.#lanes.size === 0 ? this.#idleSince : Infinity;
  }

  get lanes(): Iterable<Lane> {
    return this.#lanes.values();
  }

  /** For a circuit that we extend. The link's initiator picks IDs with the high bit, and the other end those without. */
  addLane(owner: LaneOwner): Lane | undefined {
    if (!this.#isOpen || !this.#hasRoom()) return undefined;
    let id: number;
    do id = (this.isInitiator ? HIGH_BIT : 0) + 1 + randomBelow(HIGH_BIT - 1);
    while (this.#lanes.has(id));
    const lane = new Lane(this, id, false);
    lane.owner = owner;
    this.#lanes.set(id, lane);
    return lane;
  }

  remove(lane: Lane): void {
    lane.queue.clear();
    this.scheduler.remove(lane);
    this.#lanes.delete(lane.id);
    if (this.#lanes.size === 0) this.#idleSince = performance.now();
  }

  /** Closes a link that has stalled or stood idle, and the circuits that a client has left unused. */
  inspect(): void {
    this.scheduler.checkProgress();
    if (!this.identity && performance.now() - this.#lastWrite >= QUIET_TIME) {
      for (const lane of this.#lanes.values()) lane.owner?.onQuiet();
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
    for (const lane of this.#lanes.values()) this.#lose(lane, DestroyReason.linkClosed);
    this.#closed.resolve();
  }

  #hasRoom(): boolean {
    const { context } = this.#options;
    const hasRoom = this.#lanes.size < context.settings.limits.circuitsPerLink;
    if (!hasRoom) countRefusal(context, "circuitsPerLink");
    return hasRoom;
  }

  #lose(lane: Lane, reason: number): void {
    const { owner } = lane;
    lane.owner = undefined;
    this.remove(lane);
    owner?.onLost(lane, reason);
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
    const lane = this.#lanes.get(circuitId);
    if (command === CellCommand.relay || command === CellCommand.relayEarly) lane?.owner?.onCell(lane, cell);
    else if (CREATES.includes(command)) {
      if (!lane && circuitId !== 0) this.#receiveCreate(cell);
    } else if (command === CellCommand.destroy) {
      // The reason is not passed on, since that would be a signal between relays.
      if (lane) this.#lose(lane, DestroyReason.destroyed);
    } else if (CREATES.includes(command - 1)) lane?.owner?.onCell(lane, cell);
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
    if (this.#lanes.size >= context.settings.limits.circuitsPerLink + MAX_REFUSALS) {
      // A relay only passes its clients' requests on, and its link carries the circuits of many others.
      if (this.identity && context.directory.relay(this.identity.fingerprint)) return;
      context.stats.violations++;
      throw violation("goes on asking for circuits, and does not read the refusals");
    }
    const hasRoom = this.#hasRoom();
    const lane = new Lane(this, cell.circuitId, true);
    this.#lanes.set(lane.id, lane);
    // A client picks as it likes. A bridge opens its links as a client, and takes no circuits on those.
    const isOwnHalf = !!this.identity && cell.circuitId >= HIGH_BIT === this.isInitiator;
    if (isOwnHalf || this.#options.isAnonymous) {
      context.stats.violations++;
      lane.refuse(DestroyReason.protocol);
    } else if (hasRoom) onCreate(lane, cell);
    else lane.refuse(DestroyReason.resourceLimit);
  }
}
