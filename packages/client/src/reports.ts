/** What the client tells its user about itself. All of it is plain data, and part of the public API. */

export interface Status {
  readonly stage: "starting" | "directory" | "circuit" | "ready" | "failed" | "closed";
  /** From 0 to 1. */
  readonly progress: number;
  /** One sentence, in English. When the stage is `failed`, the error's message. */
  readonly message: string;
}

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

export interface DirectoryInfo {
  /** Where its consensus came from: this origin's storage, a bridge, or a relay, whole or as a diff. */
  readonly source: "storage" | "bundle" | "relay" | "diff";
  /** In milliseconds since 1970. */
  readonly validAfter: number;
  readonly validUntil: number;
  readonly relayCount: number;
}

export interface ClientEvents {
  directory: DirectoryInfo;
  status: Status;
  circuit: CircuitInfo;
}

export type Report = <Name extends keyof ClientEvents>(name: Name, value: ClientEvents[Name]) => void;
