/** Tor's Vegas congestion control (proposal 324, section 3.3), with the same rounding as C tor. */

import { INT32_MAX } from "@tearless/base";
import type { ConsensusParameter } from "../parameters.ts";
import type { FlowControl, StreamFlowControl, StreamPort } from "./flow-control.ts";
import { RoundTrips } from "./round-trips.ts";
import { type XonXoffSettings, xonXoff, xonXoffSettings } from "./xon-xoff.ts";

/** All sizes are in cells. The four Greek letters are lengths of the queue that the circuit is thought to have. */
function vegasSettings(parameter: ConsensusParameter) {
  return {
    initialWindow: parameter("cc_cwnd_init", 124, 31, 10_000),
    minWindow: parameter("cc_cwnd_min", 124, 31, 1000),
    maxWindow: parameter("cc_cwnd_max", INT32_MAX, 500, INT32_MAX),
    step: parameter("cc_cwnd_inc", 1, 1, 1000),
    stepsPerWindow: parameter("cc_cwnd_inc_rate", 31, 1, 250),
    slowStartPercent: parameter("cc_cwnd_inc_pct_ss", 100, 1, 500),
    slowStartCap: parameter("cc_sscap_exit", 600, 100, INT32_MAX),
    slowStartMax: parameter("cc_ss_max", 5000, 500, INT32_MAX),
    alpha: parameter("cc_vegas_alpha_exit", 186, 0, 1000),
    beta: parameter("cc_vegas_beta_exit", 248, 0, 1000),
    gamma: parameter("cc_vegas_gamma_exit", 186, 0, 1000),
    delta: parameter("cc_vegas_delta_exit", 310, 0, INT32_MAX),
    fullGap: parameter("cc_cwnd_full_gap", 4, 0, 0x7fff),
    fullMinPercent: parameter("cc_cwnd_full_minpct", 25, 0, 100),
    fullPerWindow: parameter("cc_cwnd_full_per_cwnd", 1, 0, 1),
    averagePercent: parameter("cc_ewma_cwnd_pct", 50, 1, 255),
    averageMax: parameter("cc_ewma_max", 10, 2, INT32_MAX),
    averageInSlowStart: parameter("cc_ewma_ss", 2, 2, INT32_MAX),
    resetPercent: parameter("cc_rtt_reset_pct", 100, 0, 100),
  };
}

export class Vegas implements FlowControl {
  readonly name = "vegas";
  readonly increment: number;
  readonly roundTrips = new RoundTrips();
  readonly #settings: ReturnType<typeof vegasSettings>;
  readonly #streamSettings: XonXoffSettings;
  readonly #now: () => number;
  /** When each cell was sent that a coming SENDME acknowledges. */
  readonly #sentAt: number[] = [];
  #window: number;
  #inSlowStart = true;
  /** The window grows only while it is in use. */
  #isFull = false;
  #wasBlocked = false;
  #sendmesToUpdate = 1;
  #sendmesToWindowEnd = 0;

  /** `now` is in milliseconds, and never goes back. */
  constructor(increment: number, parameter: ConsensusParameter, now = () => performance.now()) {
    this.increment = increment;
    this.#settings = vegasSettings(parameter);
    this.#streamSettings = xonXoffSettings(parameter);
    this.#now = now;
    this.#window = this.#settings.initialWindow;
  }

  /** A smaller one would never earn a SENDME. */
  get window(): number {
    return Math.max(this.#window, this.increment);
  }

  get inSlowStart(): boolean {
    return this.#inSlowStart;
  }

  forStream(port: StreamPort): StreamFlowControl {
    return xonXoff(this.#streamSettings, port, this.#now);
  }

  onCheckpoint(): void {
    this.#sentAt.push(this.#now());
  }

  onSendme(inFlight: number, isBlocked: boolean): void {
    const settings = this.#settings;
    if (this.#sendmesToUpdate > 0) this.#sendmesToUpdate--;
    if (this.#sendmesToWindowEnd > 0) this.#sendmesToWindowEnd--;
    const measured = this.#measure();
    const { average, min } = this.roundTrips;
    if (average > 0 && isBlocked !== this.#wasBlocked) this.#sendmesToUpdate = 0;
    this.#wasBlocked = isBlocked;
    if (!measured && !isBlocked) return;

    // The bandwidth-delay product: what the path holds with no queue.
    const capacity = average > 0 ? Math.floor((this.#window * min) / average) : settings.minWindow;
    if (inFlight + settings.fullGap * this.increment >= this.#window) this.#isFull = true;
    else if (100 * inFlight < settings.fullMinPercent * this.#window) this.#isFull = false;
    if (this.#inSlowStart) this.#updateInSlowStart(capacity, isBlocked);
    else if (this.#sendmesToUpdate === 0) this.#update(capacity, isBlocked);

    this.#sendmesToWindowEnd ||= this.#sendmesPerWindow;
    this.#sendmesToUpdate ||= this.#sendmesPerUpdate;
    const periodBegins = settings.fullPerWindow
      ? this.#sendmesToWindowEnd === this.#sendmesPerWindow
      : this.#sendmesToUpdate === this.#sendmesPerUpdate;
    if (periodBegins) this.#isFull = false;
    this.#window = Math.min(this.#window, settings.maxWindow);
  }

  get #sendmesPerWindow(): number {
    return Math.round(this.#window / this.increment);
  }

  get #sendmesPerUpdate(): number {
    return this.#inSlowStart ? 1 : Math.round(this.#window / (this.#settings.stepsPerWindow * this.increment));
  }

  #measure(): boolean {
    const { averageInSlowStart, averagePercent, averageMax, minWindow, resetPercent } = this.#settings;
    const sample = Math.round((this.#now() - (this.#sentAt.shift() as number)) * 1000);
    if (!this.roundTrips.isPlausible(sample, this.#inSlowStart)) return false;
    const count = this.#inSlowStart
      ? averageInSlowStart
      : Math.min(Math.floor((this.#sendmesPerUpdate * averagePercent) / 100), averageMax);
    const isWedged = !this.#inSlowStart && this.#window === minWindow;
    this.roundTrips.add(sample, Math.max(count, 2), isWedged ? resetPercent : 0);
    return true;
  }

  #updateInSlowStart(capacity: number, isBlocked: boolean): void {
    const { gamma, slowStartCap, slowStartPercent, slowStartMax, step, stepsPerWindow } = this.#settings;
    if (isBlocked || this.#window - capacity >= gamma) {
      this.#window = capacity + gamma;
      this.#inSlowStart = false;
    } else if (this.#isFull) {
      // Past the cap, it is RFC 3742's limited slow start.
      const growth =
        this.#window <= slowStartCap
          ? Math.round((slowStartPercent * this.increment) / 100)
          : Math.max(Math.round((this.increment * slowStartCap) / (2 * this.#window)), 1);
      this.#window += growth;
      if (growth * this.#sendmesPerWindow <= step * stepsPerWindow) this.#inSlowStart = false;
    }
    if (this.#window >= slowStartMax) {
      this.#window = slowStartMax;
      this.#inSlowStart = false;
    }
  }

  #update(capacity: number, isBlocked: boolean): void {
    const { alpha, beta, delta, step, minWindow } = this.#settings;
    const queue = this.#window - capacity;
    if (queue > delta) this.#window = capacity + delta - step;
    else if (queue > beta || isBlocked) this.#window -= step;
    else if (this.#isFull && queue < alpha) this.#window += step;
    this.#window = Math.max(this.#window, minWindow);
  }
}
