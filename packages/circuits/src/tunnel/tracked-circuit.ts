/** A circuit with its path, its owner's reports, and the count of what still uses it. */

import { MINUTE, TorError, withDeadline } from "@tearless/base";
import type { CircuitInfo, RelayInfo } from "@tearless/client";
import type { Relay } from "@tearless/directory";
import {
  type Circuit,
  type ClientHandshake,
  type LinkSpecifier,
  linkSpecifiersOf,
  type RelayAddress,
} from "@tearless/protocol";
import { watchForSilence } from "./silence.ts";
import { Linger } from "./tunnel.ts";

const TRUNCATE_TIME = MINUTE;

type Agreement = Pick<RelayInfo, "handshake" | "cipher" | "flowControl">;

export type ReportedRelay = RelayAddress & Pick<RelayInfo, "nickname" | "kind">;

export class TrackedCircuit<Hop extends ReportedRelay = Relay> {
  readonly id: number;
  readonly circuit: Circuit;
  /** Call it when data is sent. */
  readonly noteSent: () => void;
  readonly #path: Hop[] = [];
  readonly #inFront: readonly RelayInfo[];
  readonly #agreements: Agreement[] = [];
  readonly #report: (info: CircuitInfo) => void;
  #isBuilt = false;
  #site: string | undefined;
  #holds = 0;
  readonly #linger: Linger;
  #isRetired = false;

  /** `circuit` ends at `first` so far. The hops `inFront` of that are reported, but are no part of `path`. */
  constructor(
    id: number,
    circuit: Circuit,
    first: Hop,
    report: (info: CircuitInfo) => void,
    inFront: readonly RelayInfo[] = [],
  ) {
    this.#inFront = inFront;
    this.id = id;
    this.circuit = circuit;
    this.noteSent = watchForSilence(circuit);
    this.#report = report;
    this.#addHop(first);
    this.#linger = new Linger(circuit, () => this.#closeIfUnused());
    void circuit.closed.then(() => report(this.info()));
  }

  get path(): readonly Hop[] {
    return this.#path;
  }

  get last(): Hop {
    return this.#path.at(-1) as Hop;
  }

  /** Whether it takes no new streams. */
  get isRetired(): boolean {
    return this.#isRetired || !this.circuit.isOpen;
  }

  info(): CircuitInfo {
    return {
      id: this.id,
      state: !this.circuit.isOpen ? "closed" : this.#isBuilt ? "open" : "building",
      site: this.#site,
      relays: this.#inFront.concat(
        this.#path.map(({ kind, nickname, fingerprint, ipv4 }, index) => ({
          ...(kind && { kind }),
          nickname,
          fingerprint,
          address: ipv4.host,
          port: ipv4.port,
          ...(this.#agreements[index] as Agreement),
        })),
      ),
    };
  }

  async extend(
    relay: Hop,
    handshake: ClientHandshake,
    signal: AbortSignal,
    specifiers: readonly LinkSpecifier[] = linkSpecifiersOf(relay),
  ): Promise<void> {
    await this.circuit.extend(specifiers, handshake, signal);
    this.#addHop(relay);
  }

  /** Keeps the first `hops` relays. If that fails, the circuit is closed. */
  async truncate(hops: number): Promise<void> {
    if (hops === this.#path.length) return;
    const error = (): TorError => new TorError("timeout", "The relay did not confirm the truncation in time.");
    await withDeadline({ milliseconds: TRUNCATE_TIME, error }, (signal) =>
      this.circuit.truncate(this.#inFront.length + hops, signal),
    );
    this.#path.length = this.#agreements.length = hops;
    this.#report(this.info());
  }

  markBuilt(): void {
    this.#isBuilt = true;
    this.#report(this.info());
  }

  assignTo(site: string): void {
    this.#site = site;
    this.#report(this.info());
  }

  /** Keeps a retired circuit open until `use` settles. */
  hold(use: Promise<unknown>): void {
    this.#holds++;
    const release = (): void => {
      this.#holds--;
      this.#closeIfUnused();
    };
    use.then(release, release);
  }

  /** Keeps a retired circuit open for what has just been sent. */
  linger(): void {
    this.#linger.start();
  }

  /** Closes it as soon as nothing uses it. */
  retire(): void {
    this.#isRetired = true;
    this.#closeIfUnused();
  }

  #closeIfUnused(): void {
    if (this.#isRetired && this.#holds === 0 && !this.#linger.isOn) this.circuit.close();
  }

  #addHop(relay: Hop): void {
    const { handshake, cipher, edge } = this.circuit.hops.at(-1) as Circuit["hops"][number];
    this.#path.push(relay);
    this.#agreements.push({ handshake, cipher: cipher.name, flowControl: edge.flowControl.name });
    this.#report(this.info());
  }
}
