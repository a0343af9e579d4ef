/** Circuits that are built ahead of need. Those to exits and the stems of onion circuits are both kept in this way. */

import { type Clock, MINUTE } from "@tearless/base";
import { secureRandom } from "@tearless/crypto";
import type { Tunnel } from "../tunnel/tunnel.ts";

/** One that has not been used is closed after this long, or up to twice that. */
const MAX_UNUSED_TIME = 30 * MINUTE;

export interface PreemptiveCircuit<Built, Purpose> {
  /** What it was built for. */
  readonly purpose: Purpose;
  readonly building: Promise<Built>;
  /** Once it is built. */
  built?: Built;
  expiresAt?: number;
}

/** Closes a circuit that nobody waits for any more, once it is built. */
export function discard(building: Promise<Tunnel>): void {
  building.then((built) => built.retire()).catch(() => {});
}

export class PreemptiveCircuits<Built extends Tunnel, Purpose = void> {
  readonly #build: (purpose: Purpose) => Promise<Built>;
  readonly #clock: Clock;
  readonly #circuits = new Set<PreemptiveCircuit<Built, Purpose>>();

  constructor(build: (purpose: Purpose) => Promise<Built>, clock: Clock) {
    this.#build = build;
    this.#clock = clock;
  }

  /** With those that are on their way, or are closing. */
  get size(): number {
    return this.#circuits.size;
  }

  /** Those that are ready or on their way, the oldest first. */
  usable(): PreemptiveCircuit<Built, Purpose>[] {
    const now = this.#clock();
    // Timers stand still while a device sleeps.
    for (const { built, expiresAt = Infinity } of this.#circuits) if (now >= expiresAt) built?.retire();
    return [...this.#circuits].filter(({ built }) => !built?.isRetired);
  }

  /** Starts to build one. If that fails, it is only forgotten. */
  add(purpose: Purpose): PreemptiveCircuit<Built, Purpose> {
    const circuit: PreemptiveCircuit<Built, Purpose> = { purpose, building: this.#build(purpose) };
    this.#circuits.add(circuit);
    circuit.building
      .then(async (built) => {
        const lifetime = MAX_UNUSED_TIME * (1 + secureRandom());
        circuit.built = built;
        circuit.expiresAt = this.#clock() + lifetime;
        const timer = setTimeout(() => this.#circuits.has(circuit) && built.retire(), lifetime);
        await built.closed;
        clearTimeout(timer);
      })
      .catch(() => {})
      .finally(() => this.#circuits.delete(circuit));
    return circuit;
  }

  /** It is the caller's from now on. */
  take(circuit: PreemptiveCircuit<Built, Purpose>): Promise<Built> {
    this.#circuits.delete(circuit);
    return circuit.building;
  }

  /** For one that was taken while it was on its way, and has turned out not to fit. It must be unused. */
  putBack(circuit: PreemptiveCircuit<Built, Purpose>): void {
    this.#circuits.add(circuit);
  }

  /** Closes them all. */
  clear(): void {
    for (const { building } of this.#circuits) discard(building);
    this.#circuits.clear();
  }
}
