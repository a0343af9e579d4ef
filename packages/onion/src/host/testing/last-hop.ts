/** A real circuit whose one hop is played by a test. */

import type { Bytes } from "@tearless/base";
import { encode, randomBytes } from "@tearless/crypto";
import { CellCommand, Circuit, created2, type Link, type RelayMessage } from "@tearless/protocol";
import type { CircuitHandler } from "../../../../protocol/src/link/link.ts";
import { tor1 } from "../../../../protocol/src/relay-cell/tor1.ts";
import { fixedWindows } from "../../../../protocol/src/stream/fixed-windows.ts";

export class LastHop {
  circuit!: Circuit;
  readonly binding = randomBytes(20);
  /** Drops all cells, as a relay that has lost power does. */
  isSilent = false;
  /** The circuit that a rendezvous has joined to this one. */
  partner: LastHop | undefined;
  onMessage: (message: RelayMessage, tag: Bytes) => void = () => {};
  readonly #keys = randomBytes(tor1.keyMaterialLength);
  readonly #cipher = tor1.create(this.#keys, "relay");
  #handler: CircuitHandler | undefined;

  static async open(): Promise<LastHop> {
    const hop = new LastHop();
    const link = {
      isCongested: false,
      attach(handler: CircuitHandler) {
        hop.#handler = handler;
        return 1;
      },
      detach() {
        hop.#handler = undefined;
      },
      send: ({ command, body }: { command: number; body: Bytes }) => queueMicrotask(() => hop.#receive(command, body)),
    };
    const complete = async () => ({
      cipher: tor1.create(hop.#keys, "client"),
      flowControl: fixedWindows(),
      binding: hop.binding,
    });
    const handshake = { name: "scripted", type: 99, message: new Uint8Array(0), complete };
    hop.circuit = await Circuit.create(link as unknown as Link, handshake, new AbortController().signal);
    return hop;
  }

  get dataLength(): number {
    return this.#cipher.format.dataLength;
  }

  /** Returns the cell's tag. */
  send(message: RelayMessage): Bytes {
    const body = this.#cipher.format.encode(message);
    const tag = this.#cipher.seal(body, CellCommand.relay).slice();
    this.#deliver(CellCommand.relay, body);
    return tag;
  }

  destroy(): void {
    this.#deliver(CellCommand.destroy, new Uint8Array(1));
  }

  loseLink(error: unknown): void {
    this.#handler?.onLinkClosed(error);
  }

  #deliver(command: number, body: Bytes): void {
    if (!this.isSilent) queueMicrotask(() => this.#handler?.onCell({ circuitId: 1, command, body }));
  }

  #receive(command: number, body: Bytes): void {
    if (command === CellCommand.create2) this.#deliver(CellCommand.created2, encode(created2, new Uint8Array(0)));
    else if (command === CellCommand.destroy) this.partner?.destroy();
    else if (!this.isSilent) {
      const tag = this.#cipher.unwrap(body, command);
      if (tag) this.onMessage(this.#cipher.format.decode(body), tag);
      else if (this.partner) {
        this.partner.#cipher.wrap(body, CellCommand.relay);
        this.partner.#deliver(CellCommand.relay, body);
      }
    }
  }
}
