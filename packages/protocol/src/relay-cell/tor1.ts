/** The original relay cipher: AES-CTR and a running digest (tor-spec, "Routing relay cells"). */

import { sha1 } from "@noble/hashes/legacy.js";
import type { Hash } from "@noble/hashes/utils.js";
import type { Bytes } from "@tearless/base";
import { AesCtr, Reader } from "@tearless/crypto";
import type { CipherSuite, RelayCipher, Side } from "./relay-cipher.ts";
import { formatV0 } from "./relay-message.ts";

const DIGEST_START = 5;
const DIGEST_LENGTH = 4;
const TAG_LENGTH = 20;

interface HashFunction<State> {
  readonly outputLen: number;
  create(): State;
}

interface Direction<State> {
  /** The digest of all cells so far. */
  digest: State;
  readonly cipher: AesCtr;
  readonly output: Bytes;
  /** The start of `output`. */
  readonly tag: Bytes;
}

class Tor1<State extends Hash<State>> implements RelayCipher {
  readonly name = "tor1";
  readonly format = formatV0;
  readonly #sending: Direction<State>;
  readonly #receiving: Direction<State>;
  /** Digests are copied into these two, so that a cell needs no new ones. */
  #trial: State;
  readonly #finishing: State;

  constructor(hash: HashFunction<State>, keyLength: number, keyMaterial: Bytes, side: Side) {
    const keys = new Reader(keyMaterial, "The key material");
    const [forward, backward] = [keys.bytes(hash.outputLen), keys.bytes(hash.outputLen)].map((seed) => {
      const digest = hash.create();
      digest.update(seed);
      const output = new Uint8Array(hash.outputLen);
      return { digest, cipher: new AesCtr(keys.bytes(keyLength)), output, tag: output.subarray(0, TAG_LENGTH) };
    }) as [Direction<State>, Direction<State>];
    [this.#sending, this.#receiving] = side === "client" ? [forward, backward] : [backward, forward];
    this.#trial = hash.create();
    this.#finishing = hash.create();
  }

  seal(body: Bytes): Bytes {
    const { digest, cipher, output, tag } = this.#sending;
    digest.update(body)._cloneInto(this.#finishing).digestInto(output);
    putWord(body, wordAt(tag, 0));
    cipher.apply(body);
    return tag;
  }

  wrap(body: Bytes): void {
    this.#sending.cipher.apply(body);
  }

  unwrap(body: Bytes): Bytes | undefined {
    const { digest, cipher, output, tag } = this.#receiving;
    cipher.apply(body);
    if (body[1] !== 0 || body[2] !== 0) return undefined;
    // One passing cell in 65,536 gets this far, and must leave both the digest and the cell as they were.
    const claimed = wordAt(body, DIGEST_START);
    putWord(body, 0);
    digest._cloneInto(this.#trial).update(body)._cloneInto(this.#finishing).digestInto(output);
    putWord(body, claimed);
    if (claimed !== wordAt(tag, 0)) return undefined;
    this.#receiving.digest = this.#trial;
    this.#trial = digest;
    return tag;
  }
}

function wordAt(bytes: Bytes, offset: number): number {
  let word = 0;
  for (let index = 0; index < DIGEST_LENGTH; index++) word |= (bytes[offset + index] as number) << (8 * index);
  return word;
}

/** Fills the cell's digest field. */
function putWord(body: Bytes, word: number): void {
  for (let index = 0; index < DIGEST_LENGTH; index++) body[DIGEST_START + index] = word >> (8 * index);
}

/** `keyLength` is that of AES, in bytes. */
export function tor1With<State extends Hash<State>>(hash: HashFunction<State>, keyLength: number): CipherSuite {
  return {
    keyMaterialLength: 2 * (hash.outputLen + keyLength),
    create: (keyMaterial, side) => new Tor1(hash, keyLength, keyMaterial, side),
  };
}

export const tor1: CipherSuite = tor1With(sha1, 16);
