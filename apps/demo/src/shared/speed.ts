/** The speed of a download over the last few seconds. */

const WINDOW = 5000;
/** Over less than this, one chunk would look like a burst. */
const MIN_SPAN = 400;

export class Speedometer {
  #samples: { time: number; received: number }[] = [];

  reset(): void {
    this.#samples = [];
  }

  /** Takes a reading and returns bytes a second, once there are enough. */
  read(received: number, time: number): number | undefined {
    if (received < (this.#samples.at(-1)?.received ?? 0)) this.reset();
    this.#samples.push({ time, received });
    while (time - (this.#samples[1]?.time ?? time) >= WINDOW) this.#samples.shift();
    const [first] = this.#samples;
    if (!first || time - first.time < MIN_SPAN) return undefined;
    return ((received - first.received) * 1000) / (time - first.time);
  }
}
