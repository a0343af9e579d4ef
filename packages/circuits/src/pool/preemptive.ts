/** Circuits that are built ahead of need, for the ports that were used lately (path-spec, "Predicted circuits"). */

import { type Clock, HOUR, MINUTE } from "@tearless/base";
import { secureRandom } from "@tearless/crypto";
import { canExitTo, type ExitTarget, isGoodFor } from "../path/choose.ts";
import type { TrackedCircuit } from "../tunnel/tracked-circuit.ts";

/** As in C tor: each port that was used within the hour has two circuits ready. */
const PER_TARGET = 2;
const PREDICTION_TIME = HOUR;
/** C tor allows 14. All the visitors of a bridge share one allowance of circuits at a guard. */
const MAX_SPARES = 4;
/** One that has not been used is closed after this long, or up to twice that. */
const SHELF_LIFE = 30 * MINUTE;

export const WEB: ExitTarget = { port: 443, ipv6: false };

interface Spare {
  readonly target: ExitTarget;
  readonly building: Promise<TrackedCircuit>;
  circuit?: TrackedCircuit;
}

export function suits(circuit: TrackedCircuit, target: ExitTarget): boolean {
  return (
    !circuit.isRetired && canExitTo(circuit.last, target) && circuit.path.every((relay) => isGoodFor(relay, target))
  );
}

function isSame(first: ExitTarget, second: ExitTarget): boolean {
  return first.port === second.port && first.ipv6 === second.ipv6;
}

export class Spares {
  readonly #build: (target: ExitTarget) => Promise<TrackedCircuit>;
  readonly #clock: Clock;
  readonly #spares = new Set<Spare>();
  /** The latest first. */
  #predicted: { readonly target: ExitTarget; readonly until: number }[] = [];

  constructor(build: (target: ExitTarget) => Promise<TrackedCircuit>, clock: Clock) {
    this.#build = build;
    this.#clock = clock;
  }

  /** Resolves when there is a spare for the web, and leaves it there. */
  async prepare(): Promise<void> {
    await (this.#matching(WEB)[0] ?? this.#add(WEB)).building;
    this.expect(WEB);
  }

  /** Takes out one that is built and wanted, or else, if any will do, one that is on its way. */
  take(
    target: ExitTarget,
    isWanted: (circuit: TrackedCircuit) => boolean,
    anyWillDo: boolean,
  ): Promise<TrackedCircuit> | undefined {
    const matching = this.#matching(target);
    const spare =
      matching.find(({ circuit }) => circuit && isWanted(circuit)) ??
      matching.find(({ circuit }) => anyWillDo && !circuit);
    if (spare) this.#spares.delete(spare);
    return spare?.building;
  }

  /** Notes that the target has been used, and builds what is lacking. A build that fails waits for the next call. */
  expect({ port, ipv6 }: ExitTarget): void {
    const [target, now] = [{ port, ipv6 }, this.#clock()];
    const others = this.#predicted.filter((each) => each.until > now && !isSame(each.target, target));
    this.#predicted = [{ target, until: now + PREDICTION_TIME }, ...others].slice(0, MAX_SPARES);
    for (const each of this.#predicted) {
      while (this.#spares.size < MAX_SPARES && this.#matching(each.target).length < PER_TARGET) this.#add(each.target);
    }
  }

  /** Closes them all, and forgets which ports were used. */
  clear(): void {
    for (const { building } of this.#spares) building.then((circuit) => circuit.retire()).catch(() => {});
    this.#spares.clear();
    this.#predicted = [];
  }

  #matching(target: ExitTarget): Spare[] {
    return [...this.#spares].filter(
      ({ circuit, target: own }) => (isSame(own, target) && !circuit?.isRetired) || (circuit && suits(circuit, target)),
    );
  }

  #add(target: ExitTarget): Spare {
    const spare: Spare = { target, building: this.#build(target) };
    this.#spares.add(spare);
    spare.building
      .then(async (circuit) => {
        spare.circuit = circuit;
        const timer = setTimeout(() => this.#spares.has(spare) && circuit.retire(), SHELF_LIFE * (1 + secureRandom()));
        await circuit.circuit.closed;
        clearTimeout(timer);
      })
      .catch(() => {})
      .finally(() => this.#spares.delete(spare));
    return spare;
  }
}
