/** Who a circuit starts with: a guard, a Tor bridge in its place, or a peer in front of it. */

import type { DirectoryRelays, Relay } from "@tearless/directory";
import type { NewCircuit } from "../links/links.ts";
import type { PathContext } from "../path/choose.ts";
import type { RelayInfo } from "../tunnel/tunnel.ts";

/** A circuit that has reached its first Tor relay. */
export interface ReachedCircuit extends NewCircuit {
  /** The hops before that relay. They are reported, but are no part of the path. */
  readonly hopsBefore?: readonly RelayInfo[];
}

export interface StartedCircuit extends ReachedCircuit {
  /** The path that it is to take, from that relay on. */
  readonly path: readonly [Relay, ...Relay[]];
  /** The whole path has been built. */
  confirm(): Promise<void> | void;
}

/** A client has one. It is the only part that opens links, so it also says whom to ask for the directory. */
export interface FirstHop extends DirectoryRelays {
  /** Chooses a first relay and a path of `length` that suits it, and reaches that relay. */
  start(context: PathContext, length: number): Promise<StartedCircuit>;
  /** Closes the links that cannot have survived, as after a long sleep. Call it before using an old circuit. */
  closeDeadLinks(): void;
}
