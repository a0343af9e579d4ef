/** What a stream runs on, and when that closes. */

import { type ByteStream, MINUTE } from "@tearless/base";
import type { Relay } from "@tearless/directory";
import type { Circuit } from "@tearless/protocol";

// The next two are part of the public API.

export interface RelayInfo {
  /** Only for a relay of the peer network: a peer, or the bridge's router. Its address and port are made up. */
  readonly kind?: "peer" | "bridge";
  readonly nickname: string;
  /** 40 upper-case hexadecimal digits. */
  readonly fingerprint: string;
  readonly address: string;
  readonly port: number;
  /** What was agreed with it: `ntor-v3` or `ntor`; `cgo` or `tor1`; `vegas` or `fixed-windows`. */
  readonly handshake: string;
  readonly cipher: string;
  readonly flowControl: string;
}

export interface CircuitInfo {
  /** Unique within one client. */
  readonly id: number;
  readonly state: "building" | "open" | "closed";
  /** The host that it serves, once it has one. */
  readonly site: string | undefined;
  /** The hops that have been built, from the first on. */
  readonly relays: readonly RelayInfo[];
}

/** One circuit to an exit, or a circuit that is joined to an onion service. */
export interface Tunnel {
  /** Where its streams begin. */
  readonly edge: Circuit["edge"];
  readonly isOpen: boolean;
  /** Resolves with the cause. */
  readonly closed: Circuit["closed"];
  /** Whether it takes no new streams. */
  readonly isRetired: boolean;
  /** Closes it as soon as nothing uses it. */
  retire(): void;
  info(): CircuitInfo;
}

/** All that the pool and the streams know of a tunnel that ends at an exit. */
export interface ExitTunnel extends Tunnel {
  /** Every relay that its streams depend on. */
  readonly path: readonly Relay[];
  /** The exit. */
  readonly last: Relay;
  /** Names the host that it serves, in its reports. */
  assignTo(site: string): void;
  /** Call it when data is sent. */
  noteSent(): void;
  /** See `TunnelUsage` for these two. */
  hold(use: Promise<unknown>): void;
  linger(): void;
}

/** What the layers above need of a Tor stream, whether it ends at an exit or at an onion service. */
export interface TunnelStream extends ByteStream {
  /** Settles with the other end's answer. */
  readonly connected: Promise<void>;
  readonly tunnel: Tunnel;
}

/** C tor waits for a circuit's build timeout, which is this until it has learned one. */
const LINGER_TIME = MINUTE;

/** Closes a retired tunnel once nothing uses it. */
export class TunnelUsage {
  readonly #circuit: Pick<Circuit, "isOpen" | "closed" | "close">;
  readonly #isRetired: () => boolean;
  #holds = 0;
  #lingering: ReturnType<typeof setTimeout> | undefined;

  constructor(circuit: Pick<Circuit, "isOpen" | "closed" | "close">, isRetired: () => boolean) {
    this.#circuit = circuit;
    this.#isRetired = isRetired;
    void circuit.closed.then(() => clearTimeout(this.#lingering));
  }

  /** Keeps it open until `use` settles. */
  hold(use: Promise<unknown>): void {
    this.#holds++;
    const release = (): void => {
      this.#holds--;
      this.closeIfUnused();
    };
    use.then(release, release);
  }

  /** Keeps it open for what has just been sent: on a DESTROY, relays drop the cells that they have queued. */
  linger(): void {
    if (!this.#circuit.isOpen) return;
    clearTimeout(this.#lingering);
    this.#lingering = setTimeout(() => {
      this.#lingering = undefined;
      this.closeIfUnused();
    }, LINGER_TIME);
  }

  closeIfUnused(): void {
    if (this.#holds === 0 && this.#lingering === undefined && this.#isRetired()) this.#circuit.close();
  }
}
