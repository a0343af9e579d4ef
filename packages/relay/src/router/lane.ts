/** One circuit's place on one link. */

import type { Bytes } from "@tearless/base";
import { type Cell, CellCommand } from "@tearless/protocol";
import { CellQueue } from "./cell-queue.ts";
import type { RelayLink } from "./relay-link.ts";
import type { Sender } from "./scheduler.ts";

/** A closing lane still sends this many cells, so that the last words of a stream are not lost to its DESTROY. */
const MAX_LAST_CELLS = 64;

export interface LaneOwner {
  /** The cell's body may be changed in place, but is valid only during the call. DESTROY does not come here. */
  onCell(lane: Lane, cell: Cell): void;
  /** Cells have left the queue. */
  onRoom(lane: Lane): void;
  /** The peer has destroyed it, or the link is gone. `reason` is for the DESTROY on the circuit's other side. */
  onLost(lane: Lane, reason: number): void;
  /** The relay is short of memory, and this queue is among the longest. */
  shed(): void;
  /** The link is a client's, and has sent it nothing for a while. */
  onQuiet(): void;
}

export class Lane implements Sender {
  readonly link: RelayLink;
  readonly id: number;
  readonly queue = new CellQueue();
  /** None once it is closing. */
  owner: LaneOwner | undefined;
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

  /** Sends DESTROY. Until that has left, the lane counts against the link's circuits, which bounds how many wait. */
  close(reason: number): void {
    if (!this.owner) return;
    this.owner = undefined;
    if (this.#isKnown) this.refuse(reason);
    else this.link.remove(this);
  }

  /** For a lane that has no owner. */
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
