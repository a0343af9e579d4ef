/** The latest consensus of one flavour, and diffs to it from those before. */

import type { Bytes } from "@tearless/base";
import { type Consensus, diffDigest, makeConsensusDiff } from "@tearless/netdoc";
import { CachedDocument } from "./compression.ts";

/** A client that stays online replaces its consensus within three voting intervals. */
const MAX_BASES = 6;
const MAX_BASE_BYTES = 32 * 1024 * 1024;

export class ServedConsensus<Entry> {
  readonly consensus: Consensus<Entry>;
  readonly document: CachedDocument;
  /** What a client that holds it names it by. */
  readonly digest: string;
  /** Earlier consensuses by digest, the newest first. */
  readonly #bases = new Map<string, Bytes>();
  readonly #diffs = new Map<string, CachedDocument | undefined>();
  #wholeDigest: string | undefined;

  constructor(consensus: Consensus<Entry>, previous: ServedConsensus<Entry> | undefined) {
    this.consensus = consensus;
    this.document = new CachedDocument(consensus.bytes);
    this.digest = diffDigest(consensus.signedPart);
    if (!previous) return;
    let size = 0;
    for (const [digest, bytes] of [[previous.digest, previous.consensus.bytes] as const, ...previous.#bases]) {
      size += bytes.length;
      if (this.#bases.size === MAX_BASES || size > MAX_BASE_BYTES) break;
      this.#bases.set(digest, bytes);
    }
  }

  /** Each is made once, when it is first asked for. */
  diffFrom(digest: string): CachedDocument | undefined {
    const base = this.#bases.get(digest);
    if (base && !this.#diffs.has(digest)) {
      const { bytes } = this.consensus;
      this.#wholeDigest ??= diffDigest(bytes);
      const diff = makeConsensusDiff(base, digest, bytes, this.#wholeDigest);
      this.#diffs.set(digest, diff && new CachedDocument(diff));
    }
    return this.#diffs.get(digest);
  }
}
