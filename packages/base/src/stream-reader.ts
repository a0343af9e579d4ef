/** Reads a byte stream: in the sizes that a parser wants, to its end, or into another stream. */

import type { ByteStream } from "./byte-stream.ts";
import { ByteQueue, type Bytes } from "./bytes.ts";
import { TorError } from "./errors.ts";

import { closedError } from "./inbox.ts";

type Source = Pick<ByteStream, "read">;

export class StreamReader {
  readonly #source: Source;
  readonly #queue = new ByteQueue();

  constructor(source: Source) {
    this.#source = source;
  }

  /** Up to `limit` bytes, or `undefined` at the end. */
  async read(limit?: number): Promise<Bytes | undefined> {
    return (await this.fill(1)) ? this.#queue.take(limit) : undefined;
  }

  /** Exactly `count` bytes, or `undefined` if the stream ends first. */
  async exactly(count: number): Promise<Bytes | undefined> {
    return (await this.fill(count)) ? this.#queue.take(count) : undefined;
  }

  /** Waits until `count` bytes are buffered. False if the stream ends first. */
  async fill(count: number): Promise<boolean> {
    while (this.#queue.length < count) {
      const chunk = await this.#source.read();
      if (!chunk) return false;
      this.#queue.push(chunk);
    }
    return true;
  }

  /** Up to `count` of the buffered bytes, without waiting. */
  take(count?: number): Bytes {
    return this.#queue.take(count);
  }

  unread(chunk: Bytes): void {
    this.#queue.unshift(chunk);
  }
}

/** Everything up to the end, or `too-large` as soon as that exceeds `limit` bytes. */
export async function readToEnd(source: Source, limit: number, what: string): Promise<Bytes> {
  const reader = new StreamReader(source);
  if (await reader.fill(limit + 1)) throw new TorError("too-large", `${what} is over the limit of ${limit} bytes.`);
  return reader.take();
}

/** Copies `source` into `sink` and then closes that, with the error if there was one. */
export async function copyStream(
  source: Pick<ByteStream, "read">,
  sink: Pick<ByteStream, "write" | "close">,
): Promise<void> {
  let failure: unknown;
  try {
    for (let chunk = await source.read(); chunk; chunk = await source.read()) {
      const isTaken = await sink.write(chunk).then(
        () => true,
        () => false,
      );
      // A sink that fails tells its own reader why, after the data that it still holds.
      if (!isTaken) return;
    }
  } catch (error) {
    failure = error ?? closedError();
  }
  sink.close(failure);
}
