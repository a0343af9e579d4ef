/** What onion services need of a network of relays. They know nothing of how it chooses paths, or lists its relays. */

import type { Bytes, Clock } from "@tearless/base";
import type { CircuitInfo, IsolationKey } from "@tearless/circuits";
import type { Fingerprint, Protocols } from "@tearless/netdoc";
import type { Period, Periods } from "@tearless/netdoc/onion";
import type { Circuit, ConsensusParameter } from "@tearless/protocol";
import type { NamedRelay } from "./named-relay.ts";

export interface OnionCircuitRequest {
  readonly side: "client" | "service";
  readonly purpose: "directory" | "introduction" | "rendezvous";
  /** Without it the network picks one that fits: a client's rendezvous point, or a service's introduction point. */
  readonly to?: NamedRelay | undefined;
  /** Not to be picked as the last hop. */
  readonly avoid?: readonly Fingerprint[] | undefined;
  /** The call's isolation key, which may hold path constraints. */
  readonly isolationKey?: IsolationKey | undefined;
  /** The onion address, for the reports that the user gets. It is sent nowhere. */
  readonly site: string;
  /** A network may call it when only the hop to `to` is left to build. */
  readonly onLastHop?: (() => void) | undefined;
}

export interface ListedRelay extends NamedRelay {
  readonly fingerprint: Fingerprint;
  readonly protocols: Protocols;
}

/** The network according to one consensus. */
export interface NetworkView {
  /** Times are in milliseconds since 1970. */
  readonly validAfter: number;
  readonly validUntil: number;
  readonly parameter: ConsensusParameter;
  /** The time period of `validAfter`, and those on either side that a service also serves. */
  readonly periods: Periods;
  /** How many relays can be introduction points, where that may be fewer than a service wants. */
  readonly introductionPointCount?: number;
  /**
   * For directories that forget when they restart. A service keeps each upload's circuit for one to two times this
   * many milliseconds, and uploads again when that circuit ends.
   */
  readonly watchTime?: number;
  /** Whether this relay may go on as an introduction point: on Tor, whether the consensus has it. */
  lists(fingerprint: Fingerprint): boolean;
  /** Those that hold descriptors under this key: for the client to ask, or for the service to upload to. */
  directories(period: Period, blindedKey: Bytes, use: "fetch" | "store"): readonly ListedRelay[];
}

/** A circuit that has carried nothing, and that nobody else will use. The caller closes it. */
export interface OnionCircuit {
  readonly circuit: Circuit;
  /** Known if the network picked it. */
  readonly last: ListedRelay | undefined;
  info(): CircuitInfo;
}

export interface OnionNetwork {
  readonly clock: Clock;
  /** Aborts when the client closes. */
  readonly signal: AbortSignal;
  /** Waits for a directory if there is none. Cheap otherwise, and the same object until the consensus changes. */
  view(signal: AbortSignal): Promise<NetworkView>;
  /** Returns the function that removes the listener. */
  onChange(listener: () => void): () => void;
  /** Settles within a bounded time. It refuses a `to` that is malformed, or at a private address outside a test network. */
  circuit(request: OnionCircuitRequest, signal: AbortSignal): Promise<OnionCircuit>;
  /** Closes the circuits that it has built ahead of need. */
  newIdentity?(): void;
}
