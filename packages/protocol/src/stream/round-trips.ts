/** Estimates a circuit's round trip from the time that SENDMEs take (proposal 324, section 2.1). */

/** A sample that is this many times off the average tells of the clock, not of the circuit. */
const CLOCK_JUMP = 5000;

/** The proposal's N-EWMA, in whole numbers as C tor computes it. Zero means that there is no average yet. */
export function movingAverage(sample: number, average: number, count: number): number {
  return average === 0 ? sample : Math.floor((2 * sample + (count - 1) * average) / (count + 1));
}

/** Times are in microseconds, and zero until there is a sample. */
export class RoundTrips {
  average = 0;
  min = 0;
  #isClockStalled = false;

  /** A browser's clock moves in steps of up to 100 ms, so a sample may well be zero. Such a one is left out. */
  isPlausible(sample: number, inSlowStart: boolean): boolean {
    if (sample <= 0) {
      this.#isClockStalled = true;
      return false;
    }
    if (inSlowStart || this.average === 0) return true;
    if (this.average > sample * CLOCK_JUMP) return !this.#isClockStalled;
    if (sample > this.average * CLOCK_JUMP) return false;
    this.#isClockStalled = false;
    return true;
  }

  /** `resetPercent` moves the least that far up towards the average, for when it has proved too low. */
  add(sample: number, count: number, resetPercent: number): void {
    this.average = movingAverage(sample, this.average, count);
    const [low, high] = [Math.min(this.average, this.min || this.average), Math.max(this.average, this.min)];
    this.min = Math.floor((resetPercent * high) / 100) + Math.floor(((100 - resetPercent) * low) / 100);
  }
}
