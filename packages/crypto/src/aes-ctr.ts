/** AES in counter mode as a synchronous stream cipher. */

import { ctr } from "@noble/ciphers/aes.js";
import type { Bytes } from "@tearless/base";

/** Made on the spot, when WebCrypto's next batch is not there. */
const SMALL_BATCH = 1024;
const LARGE_BATCH = 64 * 1024;
/** A cipher that has carried less than this holds no large batch. */
const BUSY_AFTER = 32 * 1024;
const MAX_AHEAD = 4 * LARGE_BATCH;
/** Ciphers that may hold large batches at once. A relay has thousands, and most fall silent after one download. */
const MAX_HOLDERS = 64;
/** A holder that has used no batch for this many milliseconds gives its batches up when another cipher gets busy. */
const IDLE_AFTER = 1000;

const holders = new Set<WeakRef<AesCtr>>();
const zeros = new Uint8Array(LARGE_BATCH);

function counterAt(position: number): Bytes {
  const counter = new Uint8Array(16);
  new DataView(counter.buffer).setBigUint64(8, BigInt(position / 16));
  return counter;
}

/**
 * The counter starts at zero. WebCrypto is several times faster than JavaScript, but only in large calls and never
 * synchronously, so a busy cipher has it make the keystream ahead of need.
 */
export class AesCtr {
  readonly #key: Bytes;
  #webKey: Promise<CryptoKey> | undefined;
  #batches: { readonly start: number; bytes?: Bytes }[] = [];
  #keystream: Bytes = zeros.subarray(0, 0);
  #used = 0;
  /** Where `#keystream` ends in the whole stream. */
  #position = 0;
  /** The position from which this cipher counts as busy. */
  #busyFrom = 0;
  #isHolder = false;
  #refilledAt = 0;

  constructor(key: Bytes) {
    this.#key = key.slice();
  }

  /** Encrypts or decrypts in place. */
  apply(data: Bytes): void {
    for (let done = 0; done < data.length; ) {
      if (this.#used === this.#keystream.length) this.#refill();
      const keystream = this.#keystream;
      const end = Math.min(data.length, done + keystream.length - this.#used);
      let used = this.#used;
      for (; done < end; done++) data[done] = (data[done] as number) ^ (keystream[used++] as number);
      this.#used = used;
    }
  }

  #refill(): void {
    const position = this.#position;
    while (this.#batches[0] && this.#batches[0].start + LARGE_BATCH <= position) this.#batches.shift();
    const batch = this.#batches[0];
    this.#keystream =
      batch?.bytes?.subarray(position - batch.start) ??
      (ctr(this.#key, counterAt(position)).encrypt(zeros.subarray(0, SMALL_BATCH)) as Bytes);
    this.#used = 0;
    this.#position += this.#keystream.length;
    if (this.#position - this.#busyFrom < BUSY_AFTER) return;
    this.#refilledAt = performance.now();
    if (this.#isHolder || this.#becomeHolder()) this.#prepare();
  }

  #becomeHolder(): boolean {
    for (const reference of holders) {
      const holder = reference.deref();
      if (holder && this.#refilledAt - holder.#refilledAt < IDLE_AFTER) continue;
      holders.delete(reference);
      if (holder) holder.#giveWay();
    }
    this.#isHolder = holders.size < MAX_HOLDERS;
    if (this.#isHolder) holders.add(new WeakRef(this));
    else this.#busyFrom = this.#position;
    return this.#isHolder;
  }

  /** Keeps only the rest of the current block. */
  #giveWay(): void {
    const unused = this.#keystream.length - this.#used;
    this.#keystream = this.#keystream.slice(this.#used, this.#used + (unused % 16));
    this.#position -= unused - this.#keystream.length;
    this.#used = 0;
    this.#batches = [];
    this.#busyFrom = this.#position;
    this.#isHolder = false;
  }

  #prepare(): void {
    this.#webKey ??= crypto.subtle.importKey("raw", this.#key, "AES-CTR", false, ["encrypt"]);
    const last = this.#batches.at(-1);
    const horizon = this.#position + Math.min(this.#position - this.#busyFrom, MAX_AHEAD);
    for (let start = last ? last.start + LARGE_BATCH : this.#position; start < horizon; start += LARGE_BATCH) {
      const batch: { start: number; bytes?: Bytes } = { start };
      this.#batches.push(batch);
      this.#webKey
        .then((key) => crypto.subtle.encrypt({ name: "AES-CTR", counter: counterAt(start), length: 64 }, key, zeros))
        .then((made) => {
          batch.bytes = new Uint8Array(made);
        })
        // A batch that never comes only costs speed.
        .catch(() => {});
    }
  }
}
