/** How circuits begin where something takes the guards' place. */

import type { Relay } from "@tearless/directory";
import type { Circuit } from "@tearless/protocol";
import type { PathContext } from "../path/choose.ts";
import type { Rule } from "../path/constraints.ts";

/** A circuit that has its first hop, and the path that it is to take. */
export interface Start {
  readonly circuit: Circuit;
  readonly path: readonly [Relay, ...Relay[]];
  /** By `performance.now()`: when the circuit's own handshake began. */
  readonly startedAt: number;
  /** The whole path has been built. */
  confirm(): Promise<void> | void;
}

export interface Entry {
  /** A circuit of one hop, for directory requests. It needs no directory. `rules` are those for the guard. */
  directoryCircuit(rules: readonly Rule[]): Promise<Circuit>;
  start(context: PathContext, length: number): Promise<Start>;
}
