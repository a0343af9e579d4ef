/** Learns how long a circuit may take (path-spec, "Learning when to give up on circuit construction"). */

import { INT32_MAX, SECOND } from "@tearless/base";
import { shuffled } from "@tearless/crypto";
import type { NetworkStorage } from "@tearless/directory";
import type { ConsensusParameter } from "@tearless/protocol";

const MAX_TIMES = 1000;
const BIN_WIDTH = 10;
const LOCK_TIMEOUT_MS = 5 * SECOND;

/** In milliseconds, for a circuit of three hops. */
export interface BuildLimits {
  /** After this, a circuit is not used, and another is built. `undefined` until enough have been timed. */
  readonly timeout: number | undefined;
  /** After this, it is not even worth timing. */
  readonly abandon: number;
}

/** Fits a Pareto curve to the times, and returns the function that gives its quantiles. */
function paretoQuantile(times: readonly number[], modeCount: number): (fraction: number) => number {
  const bins = new Map<number, number>();
  for (const time of times) bins.set(Math.floor(time / BIN_WIDTH), (bins.get(Math.floor(time / BIN_WIDTH)) ?? 0) + 1);
  const modes = [...bins]
    .sort(([bin, count], [otherBin, otherCount]) => otherCount - count || bin - otherBin)
    .slice(0, modeCount);
  const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
  const scale =
    sum(modes.map(([bin, count]) => (bin + 0.5) * BIN_WIDTH * count)) / sum(modes.map(([, count]) => count));
  const shape = times.length / sum(times.map((time) => Math.log(Math.max(time, scale) / scale)));
  return (fraction) => scale / (1 - fraction) ** (1 / shape);
}

export class BuildTimeout {
  readonly #storage: NetworkStorage;
  /** The oldest first. */
  #times: number[] = [];
  /** Whether each of the latest circuits timed out. */
  #recent: boolean[] = [];
  #unsaved: number[] = [];
  #isSaving = false;
  #initialFactor = 1;

  constructor(storage: NetworkStorage) {
    this.#storage = storage;
  }

  /** A page seldom builds the hundred circuits that are needed, so the times of earlier visits count too. */
  async load(): Promise<void> {
    this.#times = [...(await this.#stored()), ...this.#times].slice(-MAX_TIMES);
  }

  limits(parameter: ConsensusParameter): BuildLimits {
    const shortest = parameter("cbtmintimeout", 10, 10, INT32_MAX);
    const initial = parameter("cbtinitialtimeout", 60 * SECOND, shortest, INT32_MAX);
    if (parameter("cbtdisabled", 0, 0, 1) || this.#times.length < parameter("cbtmincircs", 100, 1, 10_000)) {
      return { timeout: undefined, abandon: initial * this.#initialFactor };
    }
    const quantile = paretoQuantile(this.#times, parameter("cbtnummodes", 10, 1, 20));
    const percent = parameter("cbtquantile", 80, 10, 99);
    const longest = Math.max(...this.#times);
    return {
      timeout: Math.max(shortest, Math.min(quantile(percent / 100), longest)),
      abandon: Math.max(initial, Math.min(quantile(parameter("cbtclosequantile", 99, percent, 99) / 100), 2 * longest)),
    };
  }

  /** A circuit's first three hops took this long, whether or not it had timed out. */
  noteTime(milliseconds: number): void {
    const time = Math.max(1, Math.round(milliseconds));
    this.#times = [...this.#times, time].slice(-MAX_TIMES);
    this.#unsaved = [...this.#unsaved, time].slice(-MAX_TIMES);
    void this.#save(false);
  }

  /** For each circuit that had a first hop. When nearly all time out the network has changed, and learning restarts. */
  noteOutcome(timedOut: boolean, parameter: ConsensusParameter): void {
    this.#recent = [...this.#recent, timedOut].slice(-parameter("cbtrecentcount", 20, 3, 1000));
    if (this.#recent.filter(Boolean).length < parameter("cbtmaxtimeouts", 18, 3, 10_000)) return;
    this.#initialFactor = this.limits(parameter).timeout === undefined ? Math.min(this.#initialFactor * 2, 4) : 1;
    [this.#recent, this.#times, this.#unsaved] = [[], [], []];
    void this.#save(true);
  }

  async #stored(): Promise<number[]> {
    const stored = await this.#storage.getJson("build-times");
    const times: unknown[] = stored?.version === 1 && Array.isArray(stored.times) ? stored.times.slice(-MAX_TIMES) : [];
    return times.filter((time): time is number => typeof time === "number" && time >= 1 && time <= INT32_MAX);
  }

  async #save(afresh: boolean): Promise<void> {
    if (this.#isSaving && !afresh) return;
    this.#isSaving = true;
    await this.#storage.exclusively("build-times", LOCK_TIMEOUT_MS, async () => {
      const earlier = afresh ? [] : await this.#stored();
      this.#isSaving = false;
      // Shuffled, so that the record is no log of the visit.
      await this.#storage.putJson("build-times", {
        version: 1,
        times: shuffled([...earlier, ...this.#unsaved.splice(0)].slice(-MAX_TIMES)),
      });
    });
  }
}
