/** Writes big-endian fields. A value that does not fit its field is a bug, and throws. */

import { type Bytes, inOwnBuffer } from "@tearless/base";
import type { Reader } from "./reader.ts";

export class Writer {
  #buffer: Bytes;
  #length = 0;
  readonly #maxCapacity: number;

  /** It keeps no spare room beyond `maxCapacity` bytes, and starts with room for `expected`. */
  constructor(maxCapacity = Infinity, expected = 64) {
    this.#buffer = new Uint8Array(expected);
    this.#maxCapacity = maxCapacity;
  }

  get length(): number {
    return this.#length;
  }

  u8(value: number): this {
    return this.#unsigned(value, 1);
  }

  u16(value: number): this {
    return this.#unsigned(value, 2);
  }

  u24(value: number): this {
    return this.#unsigned(value, 3);
  }

  u32(value: number): this {
    return this.#unsigned(value, 4);
  }

  bytes(bytes: Uint8Array): this {
    const start = this.#reserve(bytes.length);
    this.#buffer.set(bytes, start);
    return this;
  }

  /** The content after its own length, which is `width` bytes wide. */
  vector(width: 1 | 2 | 3 | 4, content: Uint8Array | ((writer: Writer) => unknown)): this {
    if (typeof content !== "function") return this.#unsigned(content.length, width).bytes(content);
    const inner = new Writer();
    content(inner);
    return this.vector(width, inner.finish());
  }

  finish(): Bytes {
    return this.#buffer.slice(0, this.#length);
  }

  /** Like `finish`, but with no copy if the room is used up. It leaves the writer empty. */
  take(): Bytes {
    const bytes = inOwnBuffer(this.#buffer.subarray(0, this.#length));
    [this.#buffer, this.#length] = [new Uint8Array(), 0];
    return bytes;
  }

  #reserve(count: number): number {
    if (this.#length + count > this.#buffer.length) {
      const larger = new Uint8Array(
        Math.max(this.#length + count, Math.min(this.#buffer.length * 2, this.#maxCapacity)),
      );
      larger.set(this.#buffer);
      this.#buffer = larger;
    }
    this.#length += count;
    return this.#length - count;
  }

  #unsigned(value: number, width: number): this {
    if (!Number.isInteger(value) || value < 0 || value >= 256 ** width) {
      throw new RangeError(`${value} does not fit in ${width} bytes.`);
    }
    const start = this.#reserve(width);
    for (let index = 0; index < width; index++) this.#buffer[start + index] = value >>> (8 * (width - 1 - index));
    return this;
  }
}

/** A message's reader and writer, kept together. */
export interface Codec<T> {
  read(reader: Reader): T;
  write(writer: Writer, value: T): unknown;
}

export function encode<T>(codec: Codec<T>, value: T): Bytes {
  const writer = new Writer();
  codec.write(writer, value);
  return writer.finish();
}
