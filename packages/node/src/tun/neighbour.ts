/** All that is kept for one other node: its links, the call that is under way, and the packets that wait. */

import { Buffer } from "node:buffer";
import { type BackoffSchedule, type Bytes, backoffMs, closedError, MINUTE, messageOf, SECOND } from "@tearless/base";
import type { OverlayNode } from "./address.ts";
import type { Wire } from "./handshake.ts";
import type { Packet } from "./packet.ts";
import { PacketLink } from "./packet-link.ts";

/** The stream below loses nothing, so a short queue that drops is all that tells a TCP inside to slow down. */
export const QUEUED_PACKETS = 48;
const PACKETS_PER_WRITE = 12;
const CALL_BACKOFF: BackoffSchedule = { firstMs: SECOND, maxMs: MINUTE };
/** A link that ends sooner counts as a failed call. */
const SETTLED = 30 * SECOND;

export interface NeighbourContext {
  readonly self: OverlayNode;
  /** Connects, and goes through the handshake. `signal` covers that alone. */
  call(node: OverlayNode, signal: AbortSignal): Promise<Wire>;
  onPacket(from: OverlayNode, bytes: Bytes): void;
  onSent(count: number): void;
  onDrop(packet: Packet, reason: "queueFull" | "unreachable"): void;
  log(message: string): void;
}

export class Neighbour {
  readonly node: OverlayNode;
  readonly #context: NeighbourContext;
  /** At most one each way, the newest last. */
  readonly #links = new Map<"in" | "out", PacketLink>();
  readonly #queue: Packet[] = [];
  #calling: AbortController | undefined;
  #failures = 0;
  #pausedUntil = 0;
  #lastActive = performance.now();

  constructor(node: OverlayNode, context: NeighbourContext) {
    this.node = node;
    this.#context = context;
  }

  get lastActive(): number {
    return this.#lastActive;
  }

  send(packet: Packet): void {
    this.#lastActive = performance.now();
    if (this.#queue.length >= QUEUED_PACKETS) this.#context.onDrop(packet, "queueFull");
    else this.#queue.push(packet);
    if (this.#links.size > 0) this.#flush();
    else if (!this.#calling && this.#lastActive >= this.#pausedUntil) this.#call();
    else this.#giveUpIfAlone();
  }

  /**
   * When calls cross, the node with the higher key gives up its own. The other keeps both links until then: it cannot
   * tell a crossed call from that of a node that has restarted, whose older link is dead.
   */
  accept(wire: Wire): void {
    this.#adopt("in", wire);
    if (Buffer.compare(this.#context.self.publicKey, this.node.publicKey) < 0) return;
    this.#stopCalling();
    this.#links.get("out")?.close();
  }

  close(): void {
    this.#queue.length = 0;
    this.#stopCalling();
    for (const link of this.#links.values()) link.close();
  }

  #stopCalling(): void {
    this.#calling?.abort(closedError());
    this.#calling = undefined;
  }

  #call(): void {
    this.#calling = new AbortController();
    const { signal } = this.#calling;
    this.#context.call(this.node, signal).then(
      (wire) => {
        if (signal.aborted) return wire.stream.close();
        this.#calling = undefined;
        this.#adopt("out", wire);
      },
      (error: unknown) => {
        if (signal.aborted) return;
        this.#calling = undefined;
        this.#context.log(`Cannot link to ${this.#name}: ${messageOf(error)}`);
        this.#pause();
        this.#giveUpIfAlone();
      },
    );
  }

  #adopt(way: "in" | "out", wire: Wire): void {
    const since = performance.now();
    this.#lastActive = since;
    if (this.#links.size === 0) this.#context.log(`Linked to ${this.#name}.`);
    const link: PacketLink = new PacketLink(wire, {
      onPacket: (bytes) => {
        this.#lastActive = performance.now();
        this.#context.onPacket(this.node, bytes);
      },
      onRoom: () => this.#flush(),
      onClose: (error) => {
        if (this.#links.get(way) !== link) return;
        this.#links.delete(way);
        if (this.#links.size > 0) return this.#flush();
        this.#context.log(`The link to ${this.#name} has ended.${error === undefined ? "" : ` ${messageOf(error)}`}`);
        if (performance.now() - since < SETTLED) this.#pause();
        else this.#failures = 0;
        this.#giveUpIfAlone();
      },
    });
    const replaced = this.#links.get(way);
    this.#links.delete(way);
    this.#links.set(way, link);
    replaced?.close();
    this.#flush();
  }

  #flush(): void {
    const link = [...this.#links.values()].at(-1);
    if (!link?.hasRoom || this.#queue.length === 0) return;
    const packets = this.#queue.splice(0, PACKETS_PER_WRITE);
    link.send(packets.map(({ bytes }) => bytes));
    this.#context.onSent(packets.length);
  }

  #pause(): void {
    this.#pausedUntil = performance.now() + backoffMs(CALL_BACKOFF, this.#failures++);
  }

  #giveUpIfAlone(): void {
    if (this.#links.size > 0 || this.#calling) return;
    for (const packet of this.#queue.splice(0)) this.#context.onDrop(packet, "unreachable");
  }

  get #name(): string {
    return this.node.alias ?? this.node.address;
  }
}
