/** Nodes that are joined in memory, and packets for them. */

import { type ByteStream, type Bytes, concat, memoryPipe, StreamReader, TorError } from "@tearless/base";
import { type Ed25519Signer, ed25519FromSeed, Writer } from "@tearless/crypto";
import { formatOnionAddress } from "@tearless/netdoc/onion";
import { nodeOf, type OverlayNode } from "../address.ts";
import { AddressBook } from "../address-book.ts";
import type { Wire } from "../handshake.ts";
import { type OverlayOptions, TunOverlay } from "../overlay.ts";
import { icmpPacket } from "../packet.ts";

export type TestNode = OverlayNode & { readonly signer: Ed25519Signer };

export async function testNode(number: number): Promise<TestNode> {
  const signer = await ed25519FromSeed(concat(new Writer().u32(number).finish(), new Uint8Array(28)));
  return { ...nodeOf({ publicKey: signer.publicKey, address: formatOnionAddress(signer.publicKey) }), signer };
}

export function echoRequest(source: Bytes, destination: Bytes, sequence = 0, padding = 0): Bytes {
  const body = new Writer().u16(1).u16(sequence).bytes(new Uint8Array(padding)).finish();
  return icmpPacket(source, destination, 128, 0, body);
}

export function framed(...packets: Bytes[]): Bytes {
  return concat(...packets.map((packet) => new Writer().vector(2, packet).finish()));
}

export function wireOf(stream: ByteStream): Wire {
  return { stream, reader: new StreamReader(stream) };
}

export interface Running {
  readonly overlay: TunOverlay;
  readonly book: AddressBook;
  /** What its machine was handed. */
  readonly delivered: Bytes[];
  readonly lines: string[];
}

export class TestNetwork {
  /** Each call that was made. */
  readonly calls: { from: string; isOpen: boolean }[] = [];
  readonly #nodes = new Map<string, TunOverlay>();
  readonly #all: TunOverlay[] = [];

  /** It takes the place of an earlier one with its key. */
  start(node: TestNode, peers: readonly OverlayNode[] | "anyone", dial?: OverlayOptions["dial"]): Running {
    const book = new AddressBook(node, peers === "anyone" ? [] : peers, peers === "anyone");
    const delivered: Bytes[] = [];
    const lines: string[] = [];
    const overlay = new TunOverlay({
      book,
      signer: node.signer,
      dial: dial ?? (async (to) => this.dial(node, to)),
      deliver: (packet) => delivered.push(packet.slice()) > 0,
      log: (line) => lines.push(line),
    });
    this.#nodes.set(node.address, overlay);
    this.#all.push(overlay);
    return { overlay, book, delivered, lines };
  }

  dial(from: OverlayNode, to: OverlayNode): ByteStream {
    const callee = this.#nodes.get(to.address);
    const call = { from: from.address, isOpen: !!callee };
    this.calls.push(call);
    if (!callee) throw new TorError("onion-offline", "It is offline.");
    const [near, far] = memoryPipe().map((end) => ({
      ...end,
      close(reason?: unknown) {
        call.isOpen = false;
        end.close(reason);
      },
    }));
    void callee.accept(far as ByteStream);
    return near as ByteStream;
  }

  close(): void {
    for (const overlay of this.#all) overlay.close();
  }
}
