/** The first three hops of onion circuits, built ahead of need once onions are in use. */

import { abortable, type Clock, MINUTE } from "@tearless/base";
import type { TrackedCircuit } from "@tearless/circuits";
import { secureRandom } from "@tearless/crypto";

/** A first visit takes three: to a directory, an introduction point and a rendezvous point. */
const SPARES = 3;
/** One that has not been used is closed after this long, or up to twice that. */
const SHELF_LIFE = 30 * MINUTE;

interface Spare {
  readonly building: Promise<TrackedCircuit>;
  readonly until: number;
  stem?: TrackedCircuit;
}

export class SpareStems {
  readonly #build: () => Promise<TrackedCircuit>;
  readonly #clock: Clock;
  readonly #spares = new Set<Spare>();

  constructor(build: () => Promise<TrackedCircuit>, clock: Clock) {
    this.#build = build;
    this.#clock = clock;
  }

  /** One that is built and fits, or else one that is on its way, if that turns out to fit. */
  async take(fits: (stem: TrackedCircuit) => boolean, signal: AbortSignal): Promise<TrackedCircuit | undefined> {
    // Timers stand still while a device sleeps.
    for (const { stem, until } of this.#spares) if (this.#clock() >= until) stem?.retire();
    const spares = [...this.#spares];
    const spare = spares.find(({ stem }) => stem && !stem.isRetired && fits(stem)) ?? spares.find(({ stem }) => !stem);
    if (!spare) return undefined;
    this.#spares.delete(spare);
    const stem = await abortable(spare.building, signal).catch((error: unknown) => {
      discard(spare.building);
      throw error;
    });
    if (!stem.isRetired && fits(stem)) return stem;
    if (this.#spares.size < SPARES && !stem.isRetired) this.#spares.add(spare);
    else stem.retire();
    return undefined;
  }

  /** Builds what is lacking. A build that fails waits for the next call. */
  fill(): void {
    while (this.#spares.size < SPARES) this.#add();
  }

  clear(): void {
    for (const { building } of this.#spares) discard(building);
    this.#spares.clear();
  }

  #add(): void {
    const life = SHELF_LIFE * (1 + secureRandom());
    const spare: Spare = { building: this.#build(), until: this.#clock() + life };
    this.#spares.add(spare);
    spare.building
      .then(async (stem) => {
        spare.stem = stem;
        const timer = setTimeout(() => this.#spares.has(spare) && stem.retire(), life);
        await stem.circuit.closed;
        clearTimeout(timer);
      })
      .catch(() => {})
      .finally(() => this.#spares.delete(spare));
  }
}

/** Closes a circuit that nobody waits for any more, once it is built. */
export function discard(building: Promise<TrackedCircuit>): void {
  building.then((stem) => stem.retire()).catch(() => {});
}
