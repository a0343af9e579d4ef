/** The far end of a link, driven by a test, which can make it break any rule. */

import { type ByteStream, type Bytes, concat, memoryPipe } from "@tearless/base";
import { encode, Reader, randomBytes } from "@tearless/crypto";
import { Circuit } from "../circuit/circuit.ts";
import { created2, extend2 } from "../handshake/circuit-messages.ts";
import type { ClientHandshake } from "../handshake/handshake.ts";
import { type Cell, CellCommand, CellDecoder, encodeCell } from "../link/cell.ts";
import { Link, type LinkFacts } from "../link/link.ts";
import type { ConsensusParameter } from "../parameters.ts";
import type { CipherSuite, RelayCipher } from "../relay-cell/relay-cipher.ts";
import { RelayCommand, type RelayMessage } from "../relay-cell/relay-message.ts";
import { tor1 } from "../relay-cell/tor1.ts";
import { fixedWindows } from "../stream/fixed-windows.ts";
import type { FlowControl } from "../stream/flow-control.ts";

export const never = new AbortController().signal;
/** Lets all that is in the pipes arrive. */
export const settle = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

/** A consensus that sets just these. */
export function parametersWith(values: Record<string, number> = {}): ConsensusParameter {
  return (name, fallback, lowest, highest) => Math.min(highest, Math.max(lowest, values[name] ?? fallback));
}

function openDecoder(): CellDecoder {
  const decoder = new CellDecoder();
  decoder.push(encodeCell({ circuitId: 0, command: CellCommand.versions, body: new Uint8Array(2) }, 2));
  decoder.next();
  return decoder;
}

export interface Received extends RelayMessage {
  hop: number;
  early: boolean;
  tag: Bytes;
}

export interface Script {
  linkVersion?: number;
  suite?: CipherSuite;
  flowControl?(): FlowControl;
}

export class ScriptedRelays {
  readonly link: Link;
  readonly wire: ByteStream;
  readonly ciphers: RelayCipher[] = [];
  /** All that the client has sent, apart from building the circuit. */
  readonly messages: Received[] = [];
  readonly cells: Cell[] = [];
  circuitId = 0;
  readonly #script: Script;

  constructor(script: Script = {}) {
    const [near, far] = memoryPipe();
    this.#script = script;
    this.wire = far;
    this.link = new Link(near, openDecoder(), { version: script.linkVersion ?? 5 } as LinkFacts, () => Date.now());
    this.#read().catch(() => {});
  }

  /** The keys go in the clear; the real handshakes have their own tests. */
  handshake(): ClientHandshake {
    const { suite = tor1, flowControl = fixedWindows } = this.#script;
    const message = randomBytes(suite.keyMaterialLength);
    const complete = async () => ({
      cipher: suite.create(message, "client"),
      flowControl: flowControl(),
      binding: message.slice(0, 20),
    });
    return { name: "scripted", type: 99, message, complete };
  }

  async build(hops = 3): Promise<Circuit> {
    const circuit = await Circuit.create(this.link, this.handshake(), never);
    while (circuit.hops.length < hops) await circuit.extend([], this.handshake(), never);
    return circuit;
  }

  sent(command: number): Received[] {
    return this.messages.filter((message) => message.command === command);
  }

  sendCell(command: number, body: Bytes): void {
    this.wire.write(encodeCell({ circuitId: this.circuitId, command, body })).catch(() => {});
  }

  /** Returns the cell's tag. */
  send(
    command: number,
    streamId: number,
    data: ArrayLike<number> = [],
    options: { hop?: number; alter?(body: Bytes): void } = {},
  ): Bytes {
    const { hop = this.ciphers.length - 1, alter } = options;
    const body = this.ciphers[hop].format.encode({ command, streamId, data: Uint8Array.from(data) });
    const tag = this.ciphers[hop].seal(body, CellCommand.relay).slice();
    for (const cipher of this.ciphers.slice(0, hop).reverse()) cipher.wrap(body, CellCommand.relay);
    alter?.(body);
    this.sendCell(CellCommand.relay, body);
    return tag;
  }

  acknowledge(tag: Bytes): void {
    this.send(RelayCommand.sendme, 0, concat(Uint8Array.of(1, 0, tag.length), tag));
  }

  async #read(): Promise<void> {
    const decoder = openDecoder();
    for (let chunk = await this.wire.read(); chunk; chunk = await this.wire.read()) {
      decoder.push(chunk);
      for (let cell = decoder.next(); cell; cell = decoder.next()) this.#receive(cell);
    }
  }

  #receive(cell: Cell): void {
    const { suite = tor1 } = this.#script;
    const reply = encode(created2, new Uint8Array(0));
    if (cell.command === CellCommand.create2) {
      this.circuitId = cell.circuitId;
      this.ciphers.push(suite.create(cell.body.slice(4, 4 + suite.keyMaterialLength), "relay"));
      this.sendCell(CellCommand.created2, reply);
      return;
    }
    this.cells.push(cell);
    if (cell.command !== CellCommand.relay && cell.command !== CellCommand.relayEarly) return;
    for (const [hop, cipher] of this.ciphers.entries()) {
      const tag = cipher.unwrap(cell.body, cell.command)?.slice();
      if (!tag) continue;
      const message = cipher.format.decode(cell.body);
      if (message.command === RelayCommand.extend2) {
        this.send(RelayCommand.extended2, 0, reply);
        this.ciphers.push(suite.create(extend2.read(new Reader(message.data, "EXTEND2")).handshake, "relay"));
      } else this.messages.push({ ...message, hop, tag, early: cell.command === CellCommand.relayEarly });
      return;
    }
  }
}
