/** A circuit, as a relay on its path sees it (tor-spec, "Routing relay cells"). */

import { type Bytes, hasCode, INT32_MAX, MINUTE, messageOf, TorError } from "@tearless/base";
import { encode, Reader } from "@tearless/crypto";
import {
  type Cell,
  CellCommand,
  create2,
  created2,
  DestroyReason,
  EndReason,
  type HandshakeAnswer,
  RelayCommand,
  type RelayMessage,
  violation,
} from "@tearless/protocol";
import type { Role, RoleCircuit } from "../onion/role.ts";
import { CircuitStreams } from "./circuit-streams.ts";
import { countRefusal, type RouterContext } from "./context.ts";
import { readExtendTarget } from "./extend-target.ts";
import type { LinkTable } from "./link-table.ts";
import type { CircuitSide, CircuitSideOwner, RelayLink } from "./relay-link.ts";

const MAX_RELAY_EARLY = 8;
/** Streams stop packaging while this many cells wait for the link, and go on when half of them have left. */
const CONGESTED_AT = 512;
/** For the next relay's link and its CREATED2 together. */
const EXTEND_TIME = 2 * MINUTE;
/** What a circuit that has a role may not ask for. */
const OTHER_USES: readonly number[] = [
  RelayCommand.extend2,
  RelayCommand.begin,
  RelayCommand.beginDir,
  RelayCommand.resolve,
];

export class RelayCircuit implements CircuitSideOwner, RoleCircuit {
  readonly #context: RouterContext;
  readonly #links: LinkTable;
  /** Towards the client, and away from it. */
  readonly #back: CircuitSide;
  #onward: CircuitSide | undefined;
  #hop: HandshakeAnswer | undefined;
  /** Set from EXTEND2 until CREATED2. */
  #extending: ReturnType<typeof setTimeout> | undefined;
  #streams: CircuitStreams | undefined;
  #role: Role | undefined;
  #relayEarlyLeft = MAX_RELAY_EARLY;
  /** The most cells that may wait on each side. */
  readonly #backLimit: number;
  readonly #onwardLimit: number;
  #isFromRelay = false;
  #isOpen = true;

  constructor(context: RouterContext, links: LinkTable, back: CircuitSide) {
    const limit = (name: string, fallback: number): number =>
      context.directory.parameter(name, fallback, 50, INT32_MAX);
    this.#context = context;
    this.#links = links;
    this.#back = back;
    this.#backLimit = limit("circ_max_cell_queue_size", 2500);
    this.#onwardLimit = limit("circ_max_cell_queue_size_out", this.#backLimit);
    back.owner = this;
    context.stats.circuits++;
    back.link.account.circuits++;
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  get isFirstHop(): boolean {
    return !this.#isFromRelay;
  }

  get isFree(): boolean {
    return !this.#role && !this.#onward && this.#extending === undefined && !this.#streams?.edge.streamCount;
  }

  get isCongested(): boolean {
    return this.#back.queue.length >= this.#congestedAt;
  }

  get binding(): Bytes {
    return (this.#hop as HandshakeAnswer).binding;
  }

  assume(role: Role): void {
    this.#role = role;
  }

  tell(command: number, data: Bytes): void {
    this.#send({ command, streamId: 0, data });
  }

  /** Always as RELAY, whatever it came in: RELAY_EARLY never goes towards a client. */
  passBack(body: Bytes): void {
    (this.#hop as HandshakeAnswer).cipher.wrap(body, CellCommand.relay);
    this.#pass(this.#back, CellCommand.relay, body);
  }

  /** The handshake is done. */
  start(hop: HandshakeAnswer, isFromRelay: boolean): void {
    if (!this.#isOpen) return;
    this.#isFromRelay = isFromRelay;
    this.#hop = hop;
    if (hop.name === "fast") this.#back.send(CellCommand.createdFast, hop.reply);
    else this.#back.send(CellCommand.created2, encode(created2, hop.reply));
  }

  onCell(side: CircuitSide, cell: Cell): void {
    try {
      if (side === this.#back) this.#fromClient(cell);
      else this.#fromOnward(cell);
    } catch (error) {
      this.fail(error);
    }
  }

  onRoom(side: CircuitSide): void {
    if (this.#streams && side === this.#back && side.queue.length <= this.#congestedAt / 2)
      this.#streams.edge.package();
  }

  onLost(_side: CircuitSide, reason: number): void {
    this.close(reason);
  }

  shed(): void {
    this.close(DestroyReason.resourceLimit);
  }

  /** What is left of a directory request, which would otherwise keep its link open for ever. */
  onQuiet(): void {
    if (this.#hop && this.isFree && !this.#streams?.isBusy) this.close(DestroyReason.finished);
  }

  /** Anything but a `TorError` is a fault of ours. */
  fail(error: unknown): void {
    if (!this.#isOpen) return;
    if (error instanceof TorError) this.#context.stats.violations++;
    else this.#context.platform.log("warn", `A circuit was closed by an internal error: ${messageOf(error)}`);
    this.close(error instanceof TorError ? DestroyReason.protocol : DestroyReason.internal);
  }

  close(reason: number): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.#context.stats.circuits--;
    this.#back.link.account.circuits--;
    this.#streams?.close();
    this.#dropOnward(reason);
    this.#back.close(reason);
    this.#role?.onClosed(reason);
  }

  get #congestedAt(): number {
    return Math.min(CONGESTED_AT, this.#backLimit / 2);
  }

  #fromClient({ command, body }: Cell): void {
    const isEarly = command === CellCommand.relayEarly;
    if (!this.#hop || !(isEarly || command === CellCommand.relay)) throw violation(`sent cell ${command} out of turn`);
    if (isEarly && this.#relayEarlyLeft-- === 0) throw violation("sent too many RELAY_EARLY cells");
    const { cipher } = this.#hop;
    const tag = cipher.unwrap(body, command);
    if (tag) this.#receive(cipher.format.decode(body), tag, isEarly);
    else if (this.#onward && this.#extending === undefined) this.#pass(this.#onward, command, body);
    else if (this.#role?.pass) this.#role.pass(body);
    else throw violation("sent a cell that its last hop does not recognize");
  }

  #fromOnward({ command, body }: Cell): void {
    const { cipher } = this.#hop as HandshakeAnswer;
    if (command !== (this.#extending === undefined ? CellCommand.relay : CellCommand.created2)) {
      throw violation(`sent cell ${command} towards the client`);
    }
    if (command === CellCommand.relay) {
      this.passBack(body);
      return;
    }
    const data = encode(created2, created2.read(new Reader(body, "A CREATED2 cell", "tor-protocol")));
    if (data.length > cipher.format.dataLength) throw violation("sent a CREATED2 that is too long to pass on");
    clearTimeout(this.#extending);
    this.#extending = undefined;
    this.#send({ command: RelayCommand.extended2, streamId: 0, data });
  }

  #pass(side: CircuitSide, command: number, body: Bytes): void {
    this.#context.stats.bytesRelayed += body.length;
    this.#enqueue(side, command, body);
  }

  /** Flow control keeps an honest circuit's queue well below the limit, however slow the link. */
  #enqueue(side: CircuitSide, command: number, body: Bytes): void {
    if (!this.#isOpen) return;
    if (side.queue.length < (side === this.#back ? this.#backLimit : this.#onwardLimit)) side.send(command, body);
    else {
      countRefusal(this.#context, "circuitQueue");
      this.shed();
    }
  }

  /** Returns the cell's tag. */
  #send(message: RelayMessage): Bytes {
    const { cipher } = this.#hop as HandshakeAnswer;
    const body = cipher.format.encode(message);
    const tag = cipher.seal(body, CellCommand.relay);
    this.#enqueue(this.#back, CellCommand.relay, body);
    return tag;
  }

  #receive(message: RelayMessage, tag: Bytes, isEarly: boolean): void {
    const { command, streamId, data } = message;
    if (command === RelayCommand.extend) throw violation("sent EXTEND, which is retired");
    if (this.#role && command === RelayCommand.beginDir && streamId !== 0) {
      // C tor's answer. A service takes it as the sign that its introduction point is alive.
      this.#send({ command: RelayCommand.end, streamId, data: Uint8Array.of(EndReason.notDirectory) });
      return;
    }
    if (this.#role && OTHER_USES.includes(command)) throw violation(`sent message ${command} on a circuit with a role`);
    if (command === RelayCommand.extend2) {
      if (!isEarly || streamId !== 0) throw violation("sent EXTEND2 on a stream, or outside RELAY_EARLY");
      this.#extend(data);
    } else if (command === RelayCommand.truncate) {
      this.#dropOnward(DestroyReason.requested);
      this.#send({ command: RelayCommand.truncated, streamId: 0, data: Uint8Array.of(DestroyReason.requested) });
    } else if (!this.#context.onion.receive(this, message)) {
      const { cipher, flowControl } = this.#hop as HandshakeAnswer;
      this.#streams ??= new CircuitStreams(this.#context, this.#back.link, this.isFirstHop, flowControl, {
        dataLength: cipher.format.dataLength,
        isCongested: () => this.isCongested,
        send: (reply) => this.#send(reply),
      });
      this.#streams.edge.receive(message, tag);
    }
  }

  #extend(data: Bytes): void {
    if (this.#onward || this.#extending !== undefined) throw violation("asked to extend a circuit twice");
    if (this.#context.overlay?.isLastHop) throw violation("asked to extend from a relay that is only a last hop");
    const { identity, account, padding } = this.#back.link;
    const target = readExtendTarget(data, identity, this.#context);
    if (!identity) padding.start();
    const extending = setTimeout(() => this.close(DestroyReason.timeout), EXTEND_TIME);
    this.#extending = extending;
    const proceed = (link: RelayLink): void => {
      if (this.#extending !== extending) return;
      this.#onward = link.addSide(this);
      if (this.#onward) this.#onward.send(CellCommand.create2, encode(create2, target.create));
      else this.close(link.isOpen ? DestroyReason.resourceLimit : DestroyReason.linkClosed);
    };
    const giveUp = (error: unknown): void => {
      if (this.#extending !== extending) return;
      if (hasCode(error, "too-large")) this.shed();
      else this.close(hasCode(error, "relay-identity") ? DestroyReason.wrongIdentity : DestroyReason.connectFailed);
    };

    const link = this.#links.find(target);
    if (link) proceed(link);
    else this.#links.open(target, account).then(proceed, giveUp);
  }

  #dropOnward(reason: number): void {
    clearTimeout(this.#extending);
    this.#extending = undefined;
    this.#onward?.close(reason);
    this.#onward = undefined;
  }
}
