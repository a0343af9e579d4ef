/** Relays in memory that play the three roles for a service under test, and that can be made to fail. */

import { abortable, type Bytes, DAY, HOUR, StreamReader, TorError } from "@tearless/base";
import { encode, randomBytes, toByteString, toHex, utf8 } from "@tearless/crypto";
import { type Fingerprint, Protocols } from "@tearless/netdoc";
import { type Period, verifyOuterDescriptor } from "@tearless/netdoc/onion";
import { EndReason, RelayCommand, ServingEdge, type Stream } from "@tearless/protocol";
import {
  decode,
  type EstablishIntro,
  introEstablished,
  OnionCommand,
  rendezvous1,
  verifyEstablishIntro,
} from "@tearless/protocol/onion";
import { fixedWindows } from "../../../../protocol/src/stream/fixed-windows.ts";
import { parametersWith } from "../../../../protocol/src/testing/scripted-relay.ts";
import type { NamedRelay } from "../../network/named-relay.ts";
import type {
  ListedRelay,
  NetworkView,
  OnionCircuit,
  OnionCircuitRequest,
  OnionNetwork,
} from "../../network/network.ts";
import { LastHop } from "./last-hop.ts";

export interface Established extends EstablishIntro {
  readonly hop: LastHop;
  readonly relay: ListedRelay;
}

interface Stored {
  readonly relay: ListedRelay;
  readonly blindedKey: string;
  readonly revisionCounter: bigint;
  readonly document: Bytes;
}

export class FakeNetwork implements OnionNetwork {
  readonly clock = (): number => Date.now();
  readonly closing = new AbortController();
  readonly signal = this.closing.signal;
  readonly relays: ListedRelay[];
  /** Every circuit that was asked for, and every one that was built. */
  readonly requests: OnionCircuitRequest[] = [];
  readonly hops: LastHop[] = [];
  readonly established: Established[] = [];
  /** Every upload that was taken, in order. */
  readonly stored: Stored[] = [];
  /** The clients' circuits at rendezvous points, by cookie. */
  readonly waiting = new Map<string, LastHop>();
  /** What a circuit fails with. With "hang" it waits for its signal, and with "silent" it does so at its last hop. */
  fault: (request: OnionCircuitRequest, relay: ListedRelay) => Error | "hang" | "silent" | undefined = () => undefined;
  /** Those that the next consensus leaves out. They still answer, but are not drawn. */
  readonly unlisted = new Set<Fingerprint>();
  current!: NetworkView;
  readonly listeners = new Set<() => void>();
  #draws = 0;

  constructor({ protocols = "HSIntro=4-5", relays = 40 } = {}) {
    this.relays = Array.from({ length: relays }, (_, index) => ({
      fingerprint: `${index}`.padStart(40, "0") as Fingerprint,
      protocols: new Protocols(protocols),
      specifiers: [{ type: 2, value: new Uint8Array(20).fill(index) }],
      ntorKey: randomBytes(32),
    }));
    this.setConsensus();
  }

  get introductionPoints(): Established[] {
    return this.established.filter(({ hop }) => hop.circuit.isOpen);
  }

  asked(purpose: OnionCircuitRequest["purpose"]): OnionCircuitRequest[] {
    return this.requests.filter((request) => request.purpose === purpose);
  }

  /** `first` is the earlier period. Each has three directories, of which clients ask two; `shift` moves them along. */
  setConsensus({ first = 100, hasTurned = false, shift = 0, parameters = {} as Record<string, number> } = {}): void {
    const period = (number: number): Period => ({
      number,
      length: 1440,
      sharedRandom: new Uint8Array(32),
      sharedRandomSince: Date.UTC(2026, 0, 1) - 2 * HOUR,
    });
    const store = [period(first), period(first + 1)] as const;
    const unlisted = new Set(this.unlisted);
    this.current = {
      validAfter: Date.now(),
      validUntil: Date.now() + DAY,
      parameter: parametersWith(parameters),
      periods: { fetch: store[hasTurned ? 1 : 0], store },
      lists: (fingerprint) => !unlisted.has(fingerprint),
      directories: ({ number }, _, use) =>
        this.relays.slice((number % 2) * 4 + shift).slice(0, use === "store" ? 3 : 2),
    };
    for (const listener of this.listeners) listener();
  }

  async view(): Promise<NetworkView> {
    return this.current;
  }

  onChange(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  async circuit(request: OnionCircuitRequest, signal: AbortSignal): Promise<OnionCircuit> {
    signal.throwIfAborted();
    this.requests.push(request);
    const relay = request.to ? this.#find(request.to) : this.#draw(request.avoid ?? []);
    const fault = this.fault(request, relay);
    if (fault === "silent") request.onLastHop?.();
    if (fault === "hang" || fault === "silent") await abortable(new Promise(() => {}), signal);
    if (fault) throw fault;
    const hop = await LastHop.open();
    this.hops.push(hop);
    if (request.purpose === "introduction") this.#introduce(hop, relay);
    else if (request.purpose === "directory") this.#serveDirectory(hop, relay);
    else this.#join(hop);
    return { circuit: hop.circuit, last: request.to ? undefined : relay };
  }

  latest(relay: ListedRelay, blindedKey: Bytes): Stored | undefined {
    return this.stored.findLast((each) => each.relay === relay && each.blindedKey === toHex(blindedKey));
  }

  #find({ specifiers }: NamedRelay): ListedRelay {
    return this.relays[specifiers[0].value[0]];
  }

  #draw(avoid: readonly Fingerprint[]): ListedRelay {
    for (const _ of this.relays) {
      const relay = this.relays[this.#draws++ % this.relays.length];
      if (!avoid.includes(relay.fingerprint) && !this.unlisted.has(relay.fingerprint)) return relay;
    }
    throw new TorError("no-path", "No relay is left.");
  }

  #introduce(hop: LastHop, relay: ListedRelay): void {
    hop.onMessage = async ({ command, streamId, data }) => {
      if (command === RelayCommand.beginDir) {
        hop.send({ command: RelayCommand.end, streamId, data: Uint8Array.of(EndReason.notDirectory) });
      } else if (command === OnionCommand.establishIntro) {
        this.established.push({ ...(await verifyEstablishIntro(data, hop.binding)), hop, relay });
        hop.send({ command: OnionCommand.introEstablished, streamId: 0, data: encode(introEstablished, undefined) });
      }
    };
  }

  #join(hop: LastHop): void {
    hop.onMessage = ({ data }) => {
      const { cookie, handshake } = decode(rendezvous1, data);
      const client = this.waiting.get(toHex(cookie));
      if (!client) return hop.destroy();
      hop.partner = client;
      client.partner = hop;
      client.send({ command: OnionCommand.rendezvous2, streamId: 0, data: handshake });
    };
  }

  #serveDirectory(hop: LastHop, relay: ListedRelay): void {
    const carrier = { dataLength: hop.dataLength, isCongested: () => false, send: hop.send.bind(hop) };
    const edge: ServingEdge = new ServingEdge(fixedWindows(), carrier, ({ streamId }) => {
      const stream = edge.open(streamId);
      edge.connect(stream);
      void this.#takeUpload(stream, relay);
    });
    hop.onMessage = (message, tag) => edge.receive(message, tag);
  }

  async #takeUpload(stream: Stream, relay: ListedRelay): Promise<void> {
    const reader = new StreamReader(stream);
    let head = "";
    while (!head.endsWith("\r\n\r\n")) head += toByteString((await reader.exactly(1)) as Bytes);
    const length = /^POST \/tor\/hs\/3\/publish .*content-length: (\d+)/is.exec(head)?.[1];
    const document = (await reader.exactly(Number(length))) as Bytes;
    const { blindedKey, revisionCounter } = await verifyOuterDescriptor(document, { now: Date.now() });
    const isNewer = revisionCounter > (this.latest(relay, blindedKey)?.revisionCounter ?? -1n);
    if (isNewer) this.stored.push({ relay, blindedKey: toHex(blindedKey), revisionCounter, document });
    await stream.write(utf8(`HTTP/1.0 ${isNewer ? "200 OK" : "400 Invalid HS descriptor"}\r\n\r\n`)).catch(() => {});
    stream.close();
  }
}
