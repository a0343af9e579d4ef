/** A client's circuits: it joins the directory, the builder and the pool, and is what the packages above call. */

import { type Clock, hasCode } from "@tearless/base";
import { checkProtocols, type DirectoryManager, type NetworkStorage } from "@tearless/directory";
import type { ConsensusParameter } from "@tearless/protocol";
import type { FirstHop } from "./first-hop/first-hop.ts";
import { type PathRules, parsePath } from "./path/constraints.ts";
import { type BuildLimits, BuildTimeout } from "./pool/build-timeout.ts";
import { CircuitBuilder, type PathRequest } from "./pool/builder.ts";
import { type CircuitCommand, ManualCircuits } from "./pool/manual.ts";
import { CircuitPool, type TunnelSource } from "./pool/pool.ts";
import type { IsolationKey } from "./tunnel/isolation.ts";
import type { TrackedCircuit } from "./tunnel/tracked-circuit.ts";
import type { CircuitInfo } from "./tunnel/tunnel.ts";

/** Each build also tells how the client is doing. */
export interface BuildObserver {
  /** There is a directory, and the circuit is begun. */
  onBuilding(request: PathRequest): void;
  onBuilt(): void;
  onFailure(error: unknown, request: PathRequest, hadDirectory: boolean): void;
}

export interface CircuitManagerOptions {
  readonly directories: DirectoryManager;
  readonly firstHop: FirstHop;
  readonly storage: NetworkStorage;
  /** The client's own constraints, which hold for every circuit. */
  readonly rules: PathRules;
  readonly testing: boolean;
  readonly clock: Clock;
  /** Stops all building. */
  readonly signal: AbortSignal;
  readonly observer: BuildObserver;
  report(info: CircuitInfo): void;
}

export class CircuitManager {
  readonly rules: PathRules;
  readonly #options: CircuitManagerOptions;
  readonly #timeout: BuildTimeout;
  readonly #builder: CircuitBuilder;
  readonly #pool: CircuitPool;
  readonly #manual: ManualCircuits;

  constructor(options: CircuitManagerOptions) {
    const { directories, firstHop, storage, rules, testing, clock, signal, report } = options;
    const build = (request: PathRequest): Promise<TrackedCircuit> => this.build(request);
    this.rules = rules;
    this.#options = options;
    this.#timeout = new BuildTimeout(storage);
    void this.#timeout.load();
    this.#builder = new CircuitBuilder({ firstHop, timeout: this.#timeout, testing, signal, report });
    this.#pool = new CircuitPool(build, clock);
    const directory = () => directories.current();
    this.#manual = new ManualCircuits({ builder: this.#builder, rules, testing, directory, build });
  }

  /** Resolves when a circuit for the web has been built. */
  prepare(): Promise<void> {
    return this.#pool.prepare();
  }

  /** All the constraints on a call that has some of its own. `undefined` for any other. */
  rulesFor(key: IsolationKey | undefined): PathRules | undefined {
    return key?.path === undefined ? undefined : parsePath(key.path, this.rules);
  }

  /** Where a call's streams get their tunnels, and under which constraints. */
  sourceFor(key: IsolationKey | undefined): { source: TunnelSource; rules: PathRules | undefined } {
    this.closeDeadLinks();
    if (key?.circuit) return { source: this.#manual.source(key.circuit.id), rules: undefined };
    return { source: this.#pool, rules: this.rulesFor(key) };
  }

  /** A new circuit, which the caller closes. It waits for a directory if there is none. */
  async build(request: PathRequest): Promise<TrackedCircuit> {
    const { directories, observer, clock } = this.#options;
    let hadDirectory = false;
    try {
      const directory = await directories.current();
      hadDirectory = true;
      checkProtocols(directory);
      observer.onBuilding(request);
      const complete = { ...request, rules: request.rules ?? this.rules };
      const circuit = await this.#builder.build(directory, complete).catch(async (error: unknown) => {
        // After a long sleep, the guards may have left the network, or moved.
        if (!hasCode(error, "guards-unreachable") || clock() <= directory.consensus.validUntil) throw error;
        await directories.refresh();
        const newer = await directories.current();
        if (newer === directory) throw error;
        checkProtocols(newer);
        return this.#builder.build(newer, complete);
      });
      observer.onBuilt();
      return circuit;
    } catch (error) {
      observer.onFailure(error, request, hadDirectory);
      throw error;
    }
  }

  buildLimits(parameter: ConsensusParameter): BuildLimits {
    return this.#timeout.limits(parameter);
  }

  /** Builds, changes or destroys a circuit of the caller's own. */
  control(command: CircuitCommand): Promise<CircuitInfo> {
    return this.#manual.run(command);
  }

  /** Call it before using an old circuit. */
  closeDeadLinks(): void {
    this.#options.firstHop.closeDeadLinks();
  }

  /** Retires the tunnels that are past their time. Call it before using an old connection. */
  retireOld(): void {
    this.closeDeadLinks();
    this.#pool.retireOld();
  }

  /** For a new identity. Streams that are open run to their end. */
  retireAll(): void {
    this.#pool.retireAll();
    this.#manual.retireAll();
  }
}
