/** What a client and its onion code give each other. That code is loaded on demand, through `Platform`. */

import type { Clock, Endpoint, Store } from "@tearless/base";
import type { PathRequest, PathRules, TrackedCircuit, TunnelStream } from "@tearless/circuits";
import type { HostEvents, HostRequest, Machinery, OpenService } from "@tearless/client";

export interface OnionContext
  extends Pick<Machinery, "links" | "keeper" | "storage" | "timeout" | "directoryListeners"> {
  readonly clock: Clock;
  /** For the keys of services, whose loss must not pass in silence as it may in `storage`. */
  readonly store: Store | undefined;
  /** Aborts when the client closes. */
  readonly signal: AbortSignal;
  readonly testing: boolean;
  /** The client's own constraints. */
  readonly rules: PathRules;
  /** The caller's keys for restricted discovery, unchecked. */
  readonly keys: readonly string[];
  build(request: PathRequest): Promise<TrackedCircuit>;
}

/** The host is normalized, and ends in `onion`. */
interface OnionTarget extends Endpoint {
  readonly scope: string | undefined;
  readonly isHttp: boolean;
}

export interface Onions {
  /** `signal` covers the opening alone. */
  open(target: OnionTarget, signal: AbortSignal): Promise<TunnelStream>;
  /** `signal` covers the start alone. */
  host(request: HostRequest, events: HostEvents, signal: AbortSignal): Promise<OpenService>;
  deleteServiceKey(name: string): Promise<void>;
  newIdentity(): void;
}
