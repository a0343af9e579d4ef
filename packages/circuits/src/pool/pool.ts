/**
 * Hands out tunnels for streams. Two streams share one only if they have the same site and isolation key. It builds
 * ahead of need for the ports that were used lately (path-spec, "Predicted circuits").
 */

import { abortable, type Clock, HOUR, MINUTE, Semaphore, TorError } from "@tearless/base";
import type { Fingerprint } from "@tearless/netdoc";
import { canExitTo, type ExitTarget, isGoodFor, WEB } from "../path/choose.ts";
import type { PathRules } from "../path/constraints.ts";
import { type IsolationKey, isolationId } from "../tunnel/isolation.ts";
import type { ExitTunnel } from "../tunnel/tunnel.ts";
import type { PathRequest } from "./builder.ts";
import { type PreemptiveCircuit, PreemptiveCircuits } from "./preemptive.ts";

/** C tor's `MaxCircuitDirtiness`: from its first stream on, a circuit takes new ones for this long. */
const USE_TIME = 10 * MINUTE;
/** Builds that run at once. */
const MAX_BUILDS = 8;
/** Beyond this many, the circuit that was used longest ago is retired. */
const MAX_IN_USE = 128;
const MAX_WAITING = 4096;
/** Circuits that one stream waits for, if each is gone before it can be used. */
const MAX_WAITS = 4;
/** As in C tor: each port that was used within the hour has two circuits ready. */
const PREEMPTIVE_PER_TARGET = 2;
const PREDICTION_TIME = HOUR;
/** C tor allows 14. All the visitors of a bridge share one allowance of circuits at a guard. */
const MAX_PREEMPTIVE = 4;

export interface TunnelRequest extends ExitTarget {
  readonly host: string;
  readonly isolationKey: IsolationKey | undefined;
  /** Where the call has constraints of its own: all that apply. */
  readonly rules?: PathRules | undefined;
  /** Exits that have failed this stream. */
  readonly avoid?: readonly Fingerprint[];
}

/** Where streams get their tunnels. */
export interface TunnelSource {
  /** Calls `use` with an open tunnel, at once when it is found, so that it cannot be retired in between. */
  use<T>(need: TunnelRequest, signal: AbortSignal, use: (tunnel: ExitTunnel) => T): Promise<T>;
  /** Whether a stream that fails may move to another tunnel. */
  readonly hasOthers: boolean;
}

interface Assignment {
  readonly key: string;
  /** The port that it was built for. It serves that one even if the network had only poor relays for it. */
  readonly port: number;
  readonly retireAt: number;
}

function suits(tunnel: ExitTunnel, target: ExitTarget): boolean {
  return !tunnel.isRetired && canExitTo(tunnel.last, target) && tunnel.path.every((relay) => isGoodFor(relay, target));
}

function isSameTarget(first: ExitTarget, second: ExitTarget): boolean {
  return first.port === second.port && first.ipv6 === second.ipv6;
}

export class CircuitPool implements TunnelSource {
  readonly hasOthers = true;
  readonly #build: (request: PathRequest) => Promise<ExitTunnel>;
  readonly #clock: Clock;
  readonly #preemptive: PreemptiveCircuits<ExitTunnel, ExitTarget>;
  /** The targets that were used lately, the latest first. */
  #predicted: { readonly target: ExitTarget; readonly until: number }[] = [];
  /** The one that was used last stands last. */
  readonly #inUse = new Map<ExitTunnel, Assignment>();
  /** Circuits on their way, by the need that asked for them, with the signals of the calls that wait. */
  readonly #coming = new Map<string, { readonly done: Promise<void>; readonly waiting: AbortSignal[] }>();
  readonly #builds = new Semaphore(MAX_BUILDS);

  constructor(build: (request: PathRequest) => Promise<ExitTunnel>, clock: Clock) {
    this.#build = build;
    this.#clock = clock;
    this.#preemptive = new PreemptiveCircuits((target) => this.#builds.run(undefined, () => build({ target })), clock);
  }

  /** Resolves when a circuit for the web has been built. */
  async prepare(): Promise<void> {
    await (this.#preemptiveFor(WEB)[0] ?? this.#preemptive.add(WEB)).building;
    this.#predict(WEB);
  }

  async use<T>(need: TunnelRequest, signal: AbortSignal, use: (tunnel: ExitTunnel) => T): Promise<T> {
    const key = JSON.stringify([need.host, isolationId(need.isolationKey)]);
    for (let waits = 0; ; waits++) {
      signal.throwIfAborted();
      const tunnel = this.#find(key, need);
      if (tunnel) return use(tunnel);
      if (waits === MAX_WAITS)
        throw new TorError("circuit-destroyed", "Circuits keep closing as soon as they are built.");
      await abortable(this.#obtain(key, need, signal), signal);
    }
  }

  /** For a new identity, whose calls have isolation keys of their own. Streams that are open run to their end. */
  retireAll(): void {
    for (const tunnel of this.#inUse.keys()) tunnel.retire();
    this.#preemptive.clear();
    this.#predicted = [];
    this.#predict(WEB);
  }

  /** The clock is asked as well as the timers, which stand still while a device sleeps. */
  retireOld(): void {
    for (const [tunnel, { retireAt }] of this.#inUse) {
      if (this.#clock() >= retireAt || tunnel.edge.streamsLeft === 0) tunnel.retire();
    }
  }

  #find(key: string, need: TunnelRequest): ExitTunnel | undefined {
    this.retireOld();
    for (const [tunnel, assignment] of this.#inUse) {
      if (assignment.key !== key || tunnel.isRetired || !canExitTo(tunnel.last, need)) continue;
      if (assignment.port !== need.port && !suits(tunnel, need)) continue;
      this.#inUse.delete(tunnel);
      this.#inUse.set(tunnel, assignment);
      return tunnel;
    }
    return undefined;
  }

  #obtain(key: string, { host, port, ipv6, rules, avoid }: TunnelRequest, signal: AbortSignal): Promise<void> {
    const name = `${key} ${port} ${ipv6}`;
    const known = this.#coming.get(name);
    known?.waiting.push(signal);
    if (known) return known.done;
    if (this.#coming.size >= MAX_WAITING) {
      throw new TorError("too-large", `Over ${MAX_WAITING} sites are waiting for a circuit. Ask for fewer at once.`);
    }
    const target = { port, ipv6 };
    const preemptive = rules ? undefined : this.#takePreemptive(target, avoid);
    const waiting = [signal];
    // Nothing is built for calls that gave up while they waited for a permit.
    const build = async (): Promise<ExitTunnel | undefined> =>
      waiting.every(({ aborted }) => aborted) ? undefined : this.#build({ target, rules, avoid });
    const done = (preemptive ?? this.#builds.run(undefined, build))
      .then((tunnel) => {
        if (!tunnel) return;
        this.#assign(tunnel, { key, port, retireAt: this.#clock() + USE_TIME });
        tunnel.assignTo(host);
        // A moment later, so that the stream's first cells do not wait behind these handshakes.
        if (!rules) setTimeout(() => this.#predict(target));
      })
      .finally(() => this.#coming.delete(name));
    this.#coming.set(name, { done, waiting });
    return done;
  }

  #preemptiveFor(target: ExitTarget): PreemptiveCircuit<ExitTunnel, ExitTarget>[] {
    return this.#preemptive
      .usable()
      .filter(({ purpose, built }) => isSameTarget(purpose, target) || (built && suits(built, target)));
  }

  /** One that is built, or else, if any exit will do, one that is on its way. */
  #takePreemptive(target: ExitTarget, avoid: readonly Fingerprint[] = []): Promise<ExitTunnel> | undefined {
    const candidates = this.#preemptiveFor(target);
    const chosen =
      candidates.find(({ built }) => built && !avoid.includes(built.last.fingerprint)) ??
      candidates.find(({ built }) => !built && avoid.length === 0);
    return chosen && this.#preemptive.take(chosen);
  }

  /** Notes that the target has been used, and builds what is lacking. A build that fails waits for the next call. */
  #predict(target: ExitTarget): void {
    const now = this.#clock();
    const others = this.#predicted.filter((each) => each.until > now && !isSameTarget(each.target, target));
    this.#predicted = [{ target, until: now + PREDICTION_TIME }, ...others].slice(0, MAX_PREEMPTIVE);
    for (const { target: each } of this.#predicted) {
      while (this.#preemptive.size < MAX_PREEMPTIVE && this.#preemptiveFor(each).length < PREEMPTIVE_PER_TARGET) {
        this.#preemptive.add(each);
      }
    }
  }

  #assign(tunnel: ExitTunnel, assignment: Assignment): void {
    const current = [...this.#inUse.keys()].filter((each) => !each.isRetired);
    if (current.length >= MAX_IN_USE) current[0]?.retire();
    this.#inUse.set(tunnel, assignment);
    const timer = setTimeout(() => tunnel.retire(), USE_TIME);
    void tunnel.closed.then(() => {
      clearTimeout(timer);
      this.#inUse.delete(tunnel);
    });
  }
}
