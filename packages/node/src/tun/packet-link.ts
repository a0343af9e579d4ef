/** Packets on an onion stream, each after its length in two bytes. A length of zero is a sign of life. */

import { type Bytes, concatAll, MINUTE, SECOND, TorError } from "@tearless/base";
import type { Wire } from "./handshake.ts";
import { MTU } from "./packet.ts";

const TICK = 30 * SECOND;
export const SILENCE_LIMIT = 2 * MINUTE;
export const IDLE_LIMIT = 10 * MINUTE;

export interface PacketLinkEvents {
  onPacket(bytes: Bytes): void;
  /** The last write has found room. */
  onRoom(): void;
  /** Once, and without an error if either end meant it. */
  onClose(error: unknown): void;
}

export class PacketLink {
  readonly #wire: Wire;
  readonly #events: PacketLinkEvents;
  readonly #timer: NodeJS.Timeout;
  #isWriting = false;
  #isClosed = false;
  #silentFor = 0;
  #idleFor = 0;

  constructor(wire: Wire, events: PacketLinkEvents) {
    this.#wire = wire;
    this.#events = events;
    this.#timer = setInterval(() => this.#tick(), TICK);
    this.#receive().then(
      () => this.close(),
      (error: unknown) => this.close(error),
    );
  }

  get hasRoom(): boolean {
    return !this.#isWriting;
  }

  send(packets: readonly Bytes[]): void {
    this.#idleFor = 0;
    this.#write(concatAll(packets.flatMap((bytes) => [Uint8Array.of(bytes.length >> 8, bytes.length & 255), bytes])));
  }

  close(error?: unknown): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearInterval(this.#timer);
    this.#wire.stream.close(error);
    this.#events.onClose(error);
  }

  #write(frames: Bytes): void {
    this.#isWriting = true;
    this.#wire.stream.write(frames).then(
      () => {
        this.#isWriting = false;
        this.#events.onRoom();
      },
      (error: unknown) => this.close(error),
    );
  }

  #tick(): void {
    this.#silentFor += TICK;
    this.#idleFor += TICK;
    if (this.#silentFor >= SILENCE_LIMIT) this.close(new TorError("timeout", "The other node has gone silent."));
    else if (this.#idleFor >= IDLE_LIMIT) this.close();
    else if (this.hasRoom) this.#write(new Uint8Array(2));
  }

  async #receive(): Promise<void> {
    const { reader } = this.#wire;
    while (await reader.fill(2)) {
      const [high = 0, low = 0] = reader.take(2);
      const length = (high << 8) | low;
      if (length > MTU) throw new TorError("too-large", `The other node sent a packet of over ${MTU} bytes.`);
      if (!(await reader.fill(length)) || this.#isClosed) return;
      this.#silentFor = 0;
      if (length === 0) continue;
      this.#idleFor = 0;
      this.#events.onPacket(reader.take(length));
    }
  }
}
