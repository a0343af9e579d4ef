/** Chooses paths and builds circuits along them. */

import { deferred, hasCode, INT32_MAX, SECOND, TorError, withDeadline } from "@tearless/base";
import type { Directory, Position, Relay } from "@tearless/directory";
import type { Fingerprint } from "@tearless/netdoc";
import { chooseHandshake } from "@tearless/protocol";
import type { FirstHop, StartedCircuit } from "../first-hop/first-hop.ts";
import { chooseRest, type PathContext } from "../path/choose.ts";
import { checkUsableWithin, parsePath, rulesAt } from "../path/constraints.ts";
import { TrackedCircuit } from "../tunnel/tracked-circuit.ts";
import type { CircuitInfo } from "../tunnel/tunnel.ts";
import type { BuildTimeout } from "./build-timeout.ts";

const MAX_ATTEMPTS = 6;
/** Until a timeout has been learned, a second circuit is begun beside one that has taken this long. */
const SECOND_TRY_AFTER = 10 * SECOND;

export type PathRequest = Pick<PathContext, "target" | "rules" | "avoid" | "pick"> & { readonly length?: number };

export interface BuilderOptions {
  readonly firstHop: FirstHop;
  readonly timeout: BuildTimeout;
  readonly testing: boolean;
  readonly signal: AbortSignal;
  report(info: CircuitInfo): void;
}

export class CircuitBuilder {
  readonly #options: BuilderOptions;
  #lastId = 0;

  constructor(options: BuilderOptions) {
    this.#options = options;
  }

  /** Tries several paths: one after another if they fail, and side by side if they are slow. */
  async build(directory: Directory, request: PathRequest): Promise<TrackedCircuit> {
    const avoid = [...(request.avoid ?? [])];
    const context = { ...request, avoid, directory, testing: this.#options.testing };
    const length = request.length ?? 3;
    const restAt = (position: Position, isInPath: boolean) => (isInPath ? rulesAt(request.rules, position) : []);
    const hasExit = !!request.target;
    checkUsableWithin(directory, {
      middle: restAt("middle", length > (hasExit ? 2 : 1)),
      exit: restAt("exit", hasExit),
    });
    // An impossible request fails here, before any guard is considered.
    chooseRest(context, undefined, length);
    const attempts: Promise<void>[] = [];
    const unreachedExits: Fingerprint[] = [];
    const won = deferred();
    let built: TrackedCircuit | undefined;
    let failure: unknown;
    let mayTryAgain = true;

    const attempt = async (onSlow: () => void): Promise<void> => {
      const start = await this.#startAround(context, length, unreachedExits).catch((error: unknown) => {
        // Unless a guard has declined this one circuit, every guard has been tried or there is no way to any.
        mayTryAgain &&= error instanceof TorError && error.reason !== undefined;
        throw error;
      });
      const { circuit, timedOut } = await this.#finish(context, start, onSlow).catch((error: unknown) => {
        const unreached = start.path[start.circuit.hops.length - (start.hopsBefore?.length ?? 0)];
        if (unreached) avoid.push(unreached.fingerprint);
        if (unreached && context.target && unreached === start.path.at(-1)) unreachedExits.push(unreached.fingerprint);
        throw error;
      });
      // One that timed out was finished only to be timed, unless no other will be begun.
      if (built || (timedOut && mayTryAgain)) return circuit.retire();
      built = circuit;
      won.resolve();
    };
    while (!built && mayTryAgain) {
      const slow = deferred();
      const ended = attempt(slow.resolve).catch((error: unknown) => {
        failure = error;
      });
      mayTryAgain = attempts.push(ended) < MAX_ATTEMPTS;
      await Promise.race([won.promise, slow.promise, ended]);
    }
    await Promise.race([won.promise, Promise.all(attempts)]);
    if (!built) throw failure;
    built.markBuilt();
    return built;
  }

  /** Adds a hop to a circuit that has been built. If that fails, the circuit is closed. */
  async extend(circuit: TrackedCircuit, relay: Relay, directory: Directory): Promise<void> {
    const { parameter } = directory;
    const handshake = await chooseHandshake(relay, parameter);
    const { abandon } = this.#options.timeout.limits(parameter);
    await withDeadline(this.#deadline(abandon), (signal) => circuit.extend(relay, handshake, signal));
  }

  #deadline(milliseconds: number) {
    const error = (): TorError =>
      new TorError("timeout", `A circuit was not built within ${Math.ceil(milliseconds / SECOND)} s.`);
    return { milliseconds: Math.min(milliseconds, INT32_MAX), error, signal: this.#options.signal };
  }

  /**
   * An exit is drawn again after it has failed only if the guard leaves no other, as in a small network or with few
   * named exits. If it fails again, the next guard serves for this circuit, as when C tor draws its guard as the exit.
   */
  async #startAround(
    context: PathContext,
    length: number,
    unreachedExits: readonly Fingerprint[],
  ): Promise<StartedCircuit> {
    const { firstHop } = this.#options;
    const exclude = unreachedExits.filter((each, index) => unreachedExits.indexOf(each) < index);
    if (exclude.length === 0) return firstHop.start(context, length);
    const around = { ...context, rules: parsePath({ exit: { exclude } }, context.rules) };
    try {
      chooseRest(around, undefined, length);
      return await firstHop.start(around, length);
    } catch (error) {
      if (!hasCode(error, "no-path")) throw error;
      return firstHop.start(context, length);
    }
  }

  /** `onSlow` is called when it is time to try another path beside this one. */
  async #finish(
    context: PathContext,
    { circuit: first, path, startedAt, hopsBefore, confirm }: StartedCircuit,
    onSlow: () => void,
  ): Promise<{ circuit: TrackedCircuit; timedOut: boolean }> {
    const { timeout, report } = this.#options;
    const { parameter } = context.directory;
    const [guard, ...rest] = path;
    const circuit = new TrackedCircuit(++this.#lastId, first, guard, report, hopsBefore);

    const limits = timeout.limits(parameter);
    // The nth hop takes n round trips of one hop; the limits are for three, which take six.
    const remaining = (limit: number): number =>
      Math.max(0, (limit * path.length * (path.length + 1)) / 12 - (performance.now() - startedAt));
    let isSlow = false;
    const timer = setTimeout(
      () => {
        isSlow = true;
        onSlow();
      },
      remaining(limits.timeout ?? SECOND_TRY_AFTER),
    );
    let timedOut = false;
    try {
      await withDeadline(this.#deadline(remaining(limits.abandon)), async (signal) => {
        const handshakes = await Promise.all(rest.map((relay) => chooseHandshake(relay, parameter)));
        for (const [index, relay] of rest.entries()) {
          await circuit.extend(relay, handshakes[index] as (typeof handshakes)[number], signal);
          if (circuit.path.length === 3) timeout.noteTime(performance.now() - startedAt);
        }
      });
    } catch (error) {
      first.close(error);
      timedOut = hasCode(error, "timeout");
      throw error;
    } finally {
      clearTimeout(timer);
      timedOut ||= isSlow && limits.timeout !== undefined;
      timeout.noteOutcome(timedOut, parameter);
    }
    await confirm();
    return { circuit, timedOut };
  }
}
