/** Holds the directory bundle in every encoding that it is served in. Each is made once, for all visitors. */

import { addAbortSignal, type Transform } from "node:stream";
import { constants, createBrotliCompress, createGzip } from "node:zlib";
import { type Bytes, concatAll, Mutex } from "@tearless/base";
import { digest, toHex } from "@tearless/crypto";

export interface BridgeDirectory {
  /** The `formatEndpoint` texts that may be dialled. */
  targets: ReadonlySet<string>;
  /** Absent until the first consensus. The times are in milliseconds since 1970; the bytes must not change. */
  bundle?: { bytes: Bytes; freshUntil: number; validUntil: number };
}

export type Encoding = "br" | "gzip" | "identity";

export interface EncodedBundle {
  readonly bodies: Readonly<Record<Encoding, Bytes>>;
  /** A hash of the content, so it is the same for every visitor and cannot mark one. */
  readonly tag: string;
  readonly freshUntil: number;
  readonly validUntil: number;
}

/** Higher qualities take several times as long on a directory, and save about 1%. */
const BROTLI_QUALITY = 5;

/** zlib's streams work in the thread pool. */
async function compress(compressor: Transform, bytes: Bytes, signal: AbortSignal): Promise<Bytes> {
  const parts: Bytes[] = [];
  for await (const part of addAbortSignal(signal, compressor.end(bytes))) parts.push(part);
  return concatAll(parts);
}

async function encode(identity: Bytes, signal: AbortSignal): Promise<EncodedBundle["bodies"]> {
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY,
    [constants.BROTLI_PARAM_LGWIN]: constants.BROTLI_MAX_WINDOW_BITS,
    [constants.BROTLI_PARAM_SIZE_HINT]: identity.length,
  };
  const [br, gzip] = await Promise.all([
    compress(createBrotliCompress({ params }), identity, signal),
    compress(createGzip({ level: constants.Z_BEST_COMPRESSION }), identity, signal),
  ]);
  return { br, gzip, identity };
}

export class BundleStore {
  readonly #closing = new AbortController();
  #current: EncodedBundle | undefined;
  #next: BridgeDirectory["bundle"];
  readonly #encoding = new Mutex();

  get current(): EncodedBundle | undefined {
    return this.#current;
  }

  /** Resolves when this bundle or a later one is current. One is encoded at a time, and only the newest waits. */
  replace(bundle: NonNullable<BridgeDirectory["bundle"]>): Promise<void> {
    this.#next = bundle;
    return this.#encoding.run(undefined, () => this.#encodeNext());
  }

  close(): void {
    this.#closing.abort();
  }

  async #encodeNext(): Promise<void> {
    const { signal } = this.#closing;
    if (!this.#next || signal.aborted) return;
    const { bytes, freshUntil, validUntil } = this.#next;
    this.#next = undefined;
    try {
      const tag = `"${toHex(await digest("SHA-256", bytes))}"`;
      const bodies = tag === this.#current?.tag ? this.#current.bodies : await encode(bytes, signal);
      this.#current = { bodies, tag, freshUntil, validUntil };
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }
}
