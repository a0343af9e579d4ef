/** Hands out circuits for streams. Two streams share one only if they have the same site and scope. */

import { abortable, type Clock, MINUTE, Semaphore, TorError } from "@tearless/base";
import type { Fingerprint } from "@tearless/netdoc";
import { canExitTo, type ExitTarget } from "../path/choose.ts";
import type { PathRules } from "../path/constraints.ts";
import type { TrackedCircuit } from "../tunnel/tracked-circuit.ts";
import type { PathRequest } from "./builder.ts";
import { Spares, suits, WEB } from "./preemptive.ts";

/** C tor's `MaxCircuitDirtiness`: from its first stream on, a circuit takes new ones for this long. */
const USE_TIME = 10 * MINUTE;
/** Builds that run at once. */
const MAX_BUILDS = 8;
/** Beyond this many, the circuit that was used longest ago is retired. */
const MAX_IN_USE = 128;
const MAX_WAITING = 4096;
/** Circuits that one stream waits for, if each is gone before it can be used. */
const MAX_WAITS = 4;

export interface CircuitNeed extends ExitTarget {
  readonly host: string;
  /** The call's identity, isolation key and constraints, as one text. */
  readonly scope: string | undefined;
  /** Where the call has constraints of its own: all that apply. */
  readonly rules?: PathRules | undefined;
  /** Exits that have failed this stream. */
  readonly avoid?: readonly Fingerprint[];
}

/** Where streams get their circuits. */
export interface CircuitSource {
  /** Calls `use` with an open circuit, at once when it is found, so that it cannot be retired in between. */
  use<T>(need: CircuitNeed, signal: AbortSignal, use: (circuit: TrackedCircuit) => T): Promise<T>;
  /** Whether a stream that fails may move to another circuit. */
  readonly hasOthers: boolean;
}

interface Assignment {
  readonly key: string;
  /** The port that it was built for. It serves that one even if the network had only poor relays for it. */
  readonly port: number;
  readonly retireAt: number;
}

export class CircuitPool implements CircuitSource {
  readonly hasOthers = true;
  readonly #build: (request: PathRequest) => Promise<TrackedCircuit>;
  readonly #clock: Clock;
  readonly #spares: Spares;
  /** The one that was used last stands last. */
  readonly #inUse = new Map<TrackedCircuit, Assignment>();
  /** Circuits on their way, by the need that asked for them, with the signals of the calls that wait. */
  readonly #coming = new Map<string, { readonly done: Promise<void>; readonly waiting: AbortSignal[] }>();
  readonly #turns = new Semaphore(MAX_BUILDS);

  constructor(build: (request: PathRequest) => Promise<TrackedCircuit>, clock: Clock) {
    this.#build = build;
    this.#clock = clock;
    this.#spares = new Spares((target) => this.#turns.run(undefined, () => build({ target })), clock);
  }

  /** Resolves when a circuit for the web has been built. */
  prepare(): Promise<void> {
    return this.#spares.prepare();
  }

  async use<T>(need: CircuitNeed, signal: AbortSignal, use: (circuit: TrackedCircuit) => T): Promise<T> {
    const key = JSON.stringify([need.host, need.scope]);
    for (let waits = 0; ; waits++) {
      signal.throwIfAborted();
      const circuit = this.#find(key, need);
      if (circuit) return use(circuit);
      if (waits === MAX_WAITS)
        throw new TorError("circuit-destroyed", "Circuits keep closing as soon as they are built.");
      await abortable(this.#obtain(key, need, signal), signal);
    }
  }

  /** For a new identity, whose calls have scopes of their own. Streams that are open run to their end. */
  retireAll(): void {
    for (const circuit of this.#inUse.keys()) circuit.retire();
    this.#spares.clear();
    this.#spares.expect(WEB);
  }

  /** The clock is asked as well as the timers, which stand still while a device sleeps. */
  retireOld(): void {
    for (const [circuit, { retireAt }] of this.#inUse) {
      if (this.#clock() >= retireAt || circuit.circuit.edge.streamsLeft === 0) circuit.retire();
    }
  }

  #find(key: string, need: CircuitNeed): TrackedCircuit | undefined {
    this.retireOld();
    for (const [circuit, assignment] of this.#inUse) {
      if (assignment.key !== key || circuit.isRetired || !canExitTo(circuit.last, need)) continue;
      if (assignment.port !== need.port && !suits(circuit, need)) continue;
      this.#inUse.delete(circuit);
      this.#inUse.set(circuit, assignment);
      return circuit;
    }
    return undefined;
  }

  #obtain(key: string, { host, port, ipv6, rules, avoid }: CircuitNeed, signal: AbortSignal): Promise<void> {
    const name = `${key} ${port} ${ipv6}`;
    const known = this.#coming.get(name);
    known?.waiting.push(signal);
    if (known) return known.done;
    if (this.#coming.size >= MAX_WAITING) {
      throw new TorError("too-large", `Over ${MAX_WAITING} sites are waiting for a circuit. Ask for fewer at once.`);
    }
    const target = { port, ipv6 };
    const spare = rules
      ? undefined
      : this.#spares.take(target, ({ last }) => !avoid?.includes(last.fingerprint), !avoid?.length);
    const waiting = [signal];
    // Nothing is built for calls that gave up while they waited for a turn.
    const build = async (): Promise<TrackedCircuit | undefined> =>
      waiting.every(({ aborted }) => aborted) ? undefined : this.#build({ target, rules, avoid });
    const done = (spare ?? this.#turns.run(undefined, build))
      .then((circuit) => {
        if (!circuit) return;
        this.#assign(circuit, { key, port, retireAt: this.#clock() + USE_TIME });
        circuit.assignTo(host);
        // A moment later, so that the stream's first cells do not wait behind these handshakes.
        if (!rules) setTimeout(() => this.#spares.expect(target));
      })
      .finally(() => this.#coming.delete(name));
    this.#coming.set(name, { done, waiting });
    return done;
  }

  #assign(circuit: TrackedCircuit, assignment: Assignment): void {
    const current = [...this.#inUse.keys()].filter((each) => !each.isRetired);
    if (current.length >= MAX_IN_USE) current[0]?.retire();
    this.#inUse.set(circuit, assignment);
    const timer = setTimeout(() => circuit.retire(), USE_TIME);
    void circuit.circuit.closed.then(() => {
      clearTimeout(timer);
      this.#inUse.delete(circuit);
    });
  }
}
