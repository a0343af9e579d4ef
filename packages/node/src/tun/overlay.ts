/** The router between this machine's device and other nodes. It alone decides which packets pass. */

import {
  type ByteStream,
  type Bytes,
  closedError,
  closeOnFailure,
  MINUTE,
  SECOND,
  StreamReader,
  TokenBucket,
  TorError,
  withDeadline,
} from "@tearless/base";
import { type Ed25519Signer, equal, toHex } from "@tearless/crypto";
import { isInOverlay, type OverlayNode } from "./address.ts";
import type { AddressBook } from "./address-book.ts";
import { challenge, proveTo, sendVerdict, type Wire } from "./handshake.ts";
import { Neighbour, type NeighbourContext } from "./neighbour.ts";
import {
  blamesAnother,
  mayBeAnswered,
  type Packet,
  parsePacket,
  Unreachable,
  type UnreachableCode,
  unreachable,
} from "./packet.ts";

export const HANDSHAKE_TIME = 30 * SECOND;
export const MAX_HANDSHAKES = 64;
/** Listed peers come on top, so strangers cannot take their place. */
export const MAX_STRANGERS = 64;
export const ERRORS_PER_SECOND = 10;
const LINES_PER_MINUTE = 30;

export interface OverlayOptions {
  readonly book: AddressBook;
  readonly signer: Ed25519Signer;
  /** Opens a stream to the node's onion service, in a bounded time. */
  dial(node: OverlayNode, signal: AbortSignal): Promise<ByteStream>;
  /** Hands a packet to this machine. False if it did not take it. */
  deliver(packet: Bytes): boolean;
  log(message: string): void;
}

export class TunOverlay {
  /** docs/reference/cli.md says what each counts. */
  readonly counts = {
    sent: 0,
    received: 0,
    refusedCalls: 0,
    malformed: 0,
    wrongSource: 0,
    wrongDestination: 0,
    unreachable: 0,
    queueFull: 0,
  };
  readonly #options: OverlayOptions;
  readonly #context: NeighbourContext;
  readonly #neighbours = new Map<string, Neighbour>();
  /** The oldest first. */
  readonly #handshakes = new Set<AbortController>();
  readonly #errors = new TokenBucket(ERRORS_PER_SECOND, SECOND);
  readonly #lines = new TokenBucket(LINES_PER_MINUTE, MINUTE);
  #isClosed = false;

  constructor(options: OverlayOptions) {
    this.#options = options;
    this.#context = {
      self: options.book.self,
      call: async (node, signal) =>
        shake(await options.dial(node, signal), signal, (wire) => proveTo(node, wire, options.signer).then(() => wire)),
      onPacket: (from, bytes) => this.#receive(from, bytes),
      onSent: (count) => {
        this.counts.sent += count;
      },
      onDrop: (packet, reason) =>
        reason === "queueFull" ? this.counts.queueFull++ : this.#bounce(packet, Unreachable.address),
      log: (message) => this.#log(message),
    };
  }

  /** A packet from this machine. */
  send(bytes: Bytes): void {
    if (this.#isClosed) return;
    const { book } = this.#options;
    const packet = parsePacket(bytes);
    if (!packet) this.counts.malformed++;
    else if (!isInOverlay(packet.destination) || equal(packet.destination, book.self.ip))
      this.counts.wrongDestination++;
    else if (!equal(packet.source, book.self.ip)) this.counts.wrongSource++;
    else {
      const node = this.#neighbours.get(toHex(packet.destination))?.node ?? book.find(packet.destination);
      if (node) this.#neighbour(node).send(packet);
      else this.#bounce(packet, book.isOpen ? Unreachable.address : Unreachable.prohibited);
    }
  }

  /** A stream to this node's onion service. It never rejects. */
  async accept(stream: ByteStream): Promise<void> {
    if (this.#isClosed) return stream.close();
    // The oldest goes, so that callers who say nothing cannot shut out one who answers.
    if (this.#handshakes.size >= MAX_HANDSHAKES) this.#endHandshake(this.#handshakes.values().next().value);
    const own = new AbortController();
    this.#handshakes.add(own);
    const proved = await shake(stream, own.signal, async (wire) => ({
      wire,
      node: await challenge(wire, this.#options.book.self),
    })).catch(() => undefined);
    this.#handshakes.delete(own);
    const node = proved && !this.#isClosed && this.#admit(proved.node);
    if (proved) sendVerdict(proved.wire, !!node);
    if (proved && node) return this.#neighbour(node).accept(proved.wire);
    this.counts.refusedCalls++;
    if (proved) this.#log(`Refused a call from ${proved.node.address}.`);
    stream.close();
  }

  close(): void {
    this.#isClosed = true;
    for (const handshake of this.#handshakes) this.#endHandshake(handshake);
    for (const neighbour of this.#neighbours.values()) neighbour.close();
    this.#neighbours.clear();
  }

  #endHandshake(handshake: AbortController | undefined): void {
    if (handshake && this.#handshakes.delete(handshake)) handshake.abort(closedError());
  }

  #admit(node: OverlayNode): OverlayNode | undefined {
    const { book } = this.#options;
    // A neighbour keeps its address even when the book has forgotten it.
    const holder = this.#neighbours.get(toHex(node.ip))?.node ?? node;
    return equal(holder.publicKey, node.publicKey) && !equal(node.ip, book.self.ip)
      ? book.admit(node, "call")
      : undefined;
  }

  #neighbour(node: OverlayNode): Neighbour {
    const key = toHex(node.ip);
    const known = this.#neighbours.get(key);
    if (known) return known;
    const { book } = this.#options;
    const strangers = [...this.#neighbours.values()].filter((each) => !book.isListed(each.node));
    if (!book.isListed(node) && strangers.length >= MAX_STRANGERS) {
      const idlest = strangers.reduce((first, second) => (second.lastActive < first.lastActive ? second : first));
      this.#neighbours.delete(toHex(idlest.node.ip));
      idlest.close();
    }
    const neighbour = new Neighbour(node, this.#context);
    this.#neighbours.set(key, neighbour);
    return neighbour;
  }

  #receive(from: OverlayNode, bytes: Bytes): void {
    const packet = parsePacket(bytes);
    if (!packet) this.counts.malformed++;
    else if (!equal(packet.destination, this.#options.book.self.ip)) this.counts.wrongDestination++;
    else if (!equal(packet.source, from.ip) || blamesAnother(packet)) this.counts.wrongSource++;
    else if (this.#options.deliver(bytes)) this.counts.received++;
    else this.counts.queueFull++;
  }

  #bounce(packet: Packet, code: UnreachableCode): void {
    this.counts.unreachable++;
    if (mayBeAnswered(packet) && takeToken(this.#errors)) this.#options.deliver(unreachable(packet, code));
  }

  #log(message: string): void {
    if (!this.#isClosed && takeToken(this.#lines)) this.#options.log(message);
  }
}

function takeToken(bucket: TokenBucket): boolean {
  const now = performance.now();
  if (bucket.wait(1, now) > 0) return false;
  bucket.spend(1, now);
  return true;
}

/** Runs one end of the handshake, and closes the stream if that fails. */
function shake<T>(stream: ByteStream, signal: AbortSignal, work: (wire: Wire) => Promise<T>): Promise<T> {
  const error = (): TorError => new TorError("timeout", "The other node did not finish the handshake in time.");
  return closeOnFailure(stream, signal, () =>
    withDeadline({ milliseconds: HANDSHAKE_TIME, error, signal }, (own) =>
      closeOnFailure(stream, own, () => work({ stream, reader: new StreamReader(stream) })),
    ),
  );
}
