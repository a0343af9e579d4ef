/** What the client needs from the place where it runs. */

import type { ByteStream, Bytes, Clock, Endpoint, Store } from "@tearless/base";
import type { FirstHops } from "@tearless/circuits";
import type { OnionContext, Onions } from "@tearless/onion";

export interface Platform<Loaded extends Onions = Onions> {
  readonly clock: Clock;
  /** The ways to the network, tried in turn: one for each bridge, or the machine's own TCP. */
  readonly routes: readonly Route[];
  /** Reaches each first hop through a relay that stands in front of it. With it, no route is ever dialled. */
  readonly front?: FirstHops | undefined;
  /** Without one, nothing outlives the client. */
  readonly store?: Store | undefined;
  /** Loads the code for onion services, which lies above this package. Without it they cannot be reached. */
  readonly loadOnions?: (() => Promise<{ startOnions(context: OnionContext): Loaded }>) | undefined;
}

export interface Route {
  /**
   * The onion router at which every `dial` ends, whatever its endpoint. If any route has one, those routers take the
   * guards' place. The fingerprint is in upper case, and the host is the name or address at which it is reached.
   */
  readonly router?: { readonly fingerprint: string; readonly host: string } | undefined;
  /**
   * A connection to a relay's ORPort. A failure may also show later, on the first read. A code that starts with
   * `bridge-`, or `offline`, says that the route itself failed, which tells nothing about the relay.
   */
  dial(endpoint: Endpoint, signal: AbortSignal): Promise<ByteStream>;
  /** A directory bundle, unverified. `undefined` if the route has none. */
  fetchBundle?(signal: AbortSignal, onProgress: (fraction: number) => void): Promise<Bytes | undefined>;
}
