/**
 * Follows the frame headers that a visitor sends (RFC 6455, section 5.2), for what `ws` does not report: how much it
 * holds of an unfinished message, and the frames that carry no data. Checking the frames is left to `ws`.
 */

import { type Clock, SECOND, TokenBucket } from "@tearless/base";

/** What is counted for each read and each fragment that is kept, beyond its bytes. */
export const PIECE = 256;
/** Pings, pongs that were not asked for and empty frames: how many may come a second, and at once. */
const CHATTER_RATE = 2;
export const CHATTER_BURST = 60;

const FINAL = 0x80;
const CONTROL = 0x08;
const OPCODE = 0x0f;
const PONG = 0x0a;
const MASKED = 0x80;
const LENGTH = 0x7f;

function extendedLengthSize(second: number): number {
  const length = second & LENGTH;
  return length === 127 ? 8 : length === 126 ? 2 : 0;
}

export class FrameMonitor {
  readonly #now: Clock;
  readonly #chatter = new TokenBucket(CHATTER_RATE, SECOND, CHATTER_BURST);
  #first = 0;
  #second = 0;
  #headerRead = 0;
  /** While a header is read, its length so far. Then, what is still to come of the payload. */
  #length = 0;
  #held = 0;
  #pongsOwed = 0;
  #flooded = false;

  constructor(now: Clock = () => performance.now()) {
    this.#now = now;
  }

  /** The memory that the unfinished message takes. */
  get held(): number {
    return this.#held;
  }

  /** Whether too many frames have carried no data. They pass no byte on, so the byte rate does not slow them. */
  get flooded(): boolean {
    return this.#flooded;
  }

  /** The bridge has sent a ping. */
  expectPong(): void {
    this.#pongsOwed++;
  }

  read(chunk: Uint8Array): void {
    for (let offset = 0; offset < chunk.length && !this.#flooded; ) {
      if (this.#headerRead > 0 || this.#length === 0) {
        this.#readHeader(chunk[offset++] as number);
        continue;
      }
      const count = Math.min(this.#length, chunk.length - offset);
      offset += count;
      this.#length -= count;
      if (!(this.#first & CONTROL)) this.#held += count + PIECE;
      if (this.#length === 0) this.#endFrame();
    }
  }

  #readHeader(byte: number): void {
    const index = this.#headerRead++;
    if (index === 0) {
      this.#first = byte;
      return;
    }
    if (index === 1) this.#second = byte;
    const lengthEnd = 2 + extendedLengthSize(this.#second);
    if (index === 1) this.#length = lengthEnd === 2 ? byte & LENGTH : 0;
    else if (index < lengthEnd) this.#length = this.#length * 256 + byte;
    if (this.#headerRead < lengthEnd + (this.#second & MASKED ? 4 : 0)) return;

    this.#headerRead = 0;
    this.#startFrame();
    if (this.#length === 0) this.#endFrame();
  }

  #startFrame(): void {
    if ((this.#first & OPCODE) === PONG && this.#pongsOwed > 0) {
      this.#pongsOwed--;
      return;
    }
    // A sender that streams a message may end it with an empty fragment.
    const endsData = this.#first & FINAL && this.#held > 0;
    if (!(this.#first & CONTROL) && (this.#length > 0 || endsData)) return;
    const now = this.#now();
    this.#flooded = this.#chatter.wait(1, now) > 0;
    this.#chatter.spend(1, now);
  }

  #endFrame(): void {
    if (this.#first & FINAL && !(this.#first & CONTROL)) this.#held = 0;
  }
}
