/** A tunnel of one circuit, with its path and its owner's reports. */

import { MINUTE, TorError, withDeadline } from "@tearless/base";
import type { Relay } from "@tearless/directory";
import {
  type Circuit,
  type ClientHandshake,
  type LinkSpecifier,
  linkSpecifiersOf,
  type RelayAddress,
} from "@tearless/protocol";
import { watchForSilence } from "./silence.ts";
import { type CircuitInfo, type RelayInfo, type Tunnel, TunnelUsage } from "./tunnel.ts";

const TRUNCATE_TIME = MINUTE;

export type ReportedRelay = RelayAddress & Pick<RelayInfo, "nickname" | "kind">;

/** The report on `relay`, at which `circuit` ends just now. */
export function lastHopInfo(circuit: Circuit, { kind, nickname, fingerprint, ipv4 }: ReportedRelay): RelayInfo {
  const { handshake, cipher, edge } = circuit.hops.at(-1) as Circuit["hops"][number];
  const agreed = { handshake, cipher: cipher.name, flowControl: edge.flowControl.name };
  return { ...(kind && { kind }), nickname, fingerprint, address: ipv4.host, port: ipv4.port, ...agreed };
}

/** With relays of the directory as its hops, it is an `ExitTunnel`. */
export class TrackedCircuit<Hop extends ReportedRelay = Relay> implements Tunnel {
  readonly id: number;
  readonly circuit: Circuit;
  readonly noteSent: () => void;
  readonly #path: Hop[] = [];
  readonly #hopsBefore: readonly RelayInfo[];
  readonly #infos: RelayInfo[] = [];
  readonly #report: (info: CircuitInfo) => void;
  #isBuilt = false;
  #site: string | undefined;
  readonly #usage: TunnelUsage;
  #isRetired = false;

  /** `circuit` ends at `first` so far. The `hopsBefore` that, such as a peer, are reported, but are no part of `path`. */
  constructor(
    id: number,
    circuit: Circuit,
    first: Hop,
    report: (info: CircuitInfo) => void,
    hopsBefore: readonly RelayInfo[] = [],
  ) {
    this.#hopsBefore = hopsBefore;
    this.id = id;
    this.circuit = circuit;
    this.noteSent = watchForSilence(circuit);
    this.#report = report;
    this.#addHop(first);
    this.#usage = new TunnelUsage(circuit, () => this.#isRetired);
    void circuit.closed.then(() => report(this.info()));
  }

  get path(): readonly Hop[] {
    return this.#path;
  }

  get last(): Hop {
    return this.#path.at(-1) as Hop;
  }

  get edge(): Circuit["edge"] {
    return this.circuit.edge;
  }

  get isOpen(): boolean {
    return this.circuit.isOpen;
  }

  get closed(): Circuit["closed"] {
    return this.circuit.closed;
  }

  get isRetired(): boolean {
    return this.#isRetired || !this.circuit.isOpen;
  }

  info(): CircuitInfo {
    return {
      id: this.id,
      state: !this.circuit.isOpen ? "closed" : this.#isBuilt ? "open" : "building",
      site: this.#site,
      relays: [...this.#hopsBefore, ...this.#infos],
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
      this.circuit.truncate(this.#hopsBefore.length + hops, signal),
    );
    this.#path.length = this.#infos.length = hops;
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

  hold(use: Promise<unknown>): void {
    this.#usage.hold(use);
  }

  linger(): void {
    this.#usage.linger();
  }

  retire(): void {
    this.#isRetired = true;
    this.#usage.closeIfUnused();
  }

  #addHop(relay: Hop): void {
    this.#path.push(relay);
    this.#infos.push(lastHopInfo(this.circuit, relay));
    this.#report(this.info());
  }
}
