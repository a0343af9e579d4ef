/** A verified set of relays: a consensus, and the microdescriptors that match its digests. */

import { sha256 } from "@noble/hashes/sha2.js";
import { type Bytes, TorError } from "@tearless/base";
import { toBase64, toByteString } from "@tearless/crypto";
import {
  type Consensus,
  type Fingerprint,
  joinMicrodescriptor,
  type Microdescriptor,
  type MicrodescriptorText,
  memoized,
  microdescriptorDigest,
  microdescriptorLineParsers,
  parameterOf,
  parseMicrodescriptor,
  type RouterStatus,
} from "@tearless/netdoc";
import type { ConsensusParameter } from "@tearless/protocol";

/** Digests that are computed at once. It bounds the memory that they take. */
const DIGEST_BATCH = 256;

export type Relay = RouterStatus & Microdescriptor;

/** What a client tells its user of a new directory. It is part of the public API. */
export interface DirectoryInfo {
  /** Where its consensus came from: this origin's storage, a bridge, or a relay, whole or as a diff. */
  readonly source: "storage" | "bundle" | "relay" | "diff";
  /** In milliseconds since 1970. */
  readonly validAfter: number;
  readonly validUntil: number;
  readonly relayCount: number;
}

/** A directory, and where its consensus came from. */
export interface SourcedDirectory {
  readonly directory: Directory;
  readonly source: DirectoryInfo["source"];
  /** The bundle that it came in, if that can be stored as it is. */
  readonly bytes?: Bytes | undefined;
}

type HeldText = MicrodescriptorText & { readonly isUnchecked?: true };

export class Directory {
  readonly consensus: Consensus;
  readonly #byFingerprint: ReadonlyMap<Fingerprint, RouterStatus>;
  /** Every listed digest, with its text once that has come. */
  readonly #texts = new Map<string, HeldText | undefined>();
  /** By their hashes: the lines themselves, as keys, would double what may be half of the directory. */
  readonly #familyLines = new Map<string, Bytes>();
  readonly #relays = new Map<RouterStatus, Relay | undefined>();
  readonly #parsers = {
    family: memoized(microdescriptorLineParsers.family),
    policy: memoized(microdescriptorLineParsers.policy),
  };

  /** Takes over from `previous` the microdescriptors that are still listed. */
  constructor(consensus: Consensus, previous?: Directory) {
    this.consensus = consensus;
    this.#byFingerprint = new Map(consensus.relays.map((status) => [status.fingerprint, status]));
    const share = this.#familySharer((line) => line);
    for (const { microdescriptorDigest: digest } of consensus.relays) {
      const text = previous ? previous.#texts.get(digest) : undefined;
      this.#texts.set(digest, text && { ...text, familyLine: share(text.familyLine) });
    }
  }

  readonly parameter: ConsensusParameter = (...asked) => parameterOf(this.consensus, ...asked);

  status(fingerprint: Fingerprint): RouterStatus | undefined {
    return this.#byFingerprint.get(fingerprint);
  }

  isDescribed(status: RouterStatus): boolean {
    return this.#texts.get(status.microdescriptorDigest) !== undefined;
  }

  /** Unparsed, and unchecked if it came from storage. */
  textOf(status: RouterStatus): MicrodescriptorText | undefined {
    return this.#texts.get(status.microdescriptorDigest);
  }

  /** With its microdescriptor, which is parsed on first use. `undefined` if that is missing, wrong or unreadable. */
  describe(status: RouterStatus): Relay | undefined {
    const text = this.#texts.get(status.microdescriptorDigest);
    if (text && !this.#relays.has(status)) this.#relays.set(status, this.#parse(status, text));
    return this.#relays.get(status);
  }

  missingDigests(): string[] {
    return [...this.#texts.keys()].filter((digest) => !this.#texts.get(digest));
  }

  microdescriptors(): MicrodescriptorText[] {
    return [...this.#texts.values()].filter((text) => text !== undefined);
  }

  /**
   * Refuses a microdescriptor whose digest the consensus does not list. It keeps copies, so that the buffer that they
   * came in can be freed, unless that buffer is `compact`: it has each family line once, and is worth keeping.
   */
  async add(texts: readonly MicrodescriptorText[], { compact = false } = {}): Promise<void> {
    const keep = (part: Bytes): Bytes => (compact ? part : part.slice());
    const share = compact ? keep : this.#familySharer(keep);
    for (let start = 0; start < texts.length; start += DIGEST_BATCH) {
      const batch = texts.slice(start, start + DIGEST_BATCH);
      const digests = await Promise.all(batch.map(microdescriptorDigest));
      for (const [index, digest] of digests.entries()) {
        if (!this.#texts.has(digest)) {
          throw new TorError(
            "microdescriptor-mismatch",
            "A microdescriptor matches no digest in the consensus: its source altered or forged it.",
          );
        }
        const { head, familyLine, tail } = batch[index] as MicrodescriptorText;
        this.#texts.set(digest, { head: keep(head), familyLine: share(familyLine), tail: keep(tail) });
      }
    }
  }

  /**
   * Takes a complete set in the order that `microdescriptors` gives, and checks each digest only when its relay is first
   * described. That saves a third of a warm start. It is for what this client stored itself: any other source could
   * pass off junk as complete, and so keep relays out of every path.
   */
  addStored(texts: readonly MicrodescriptorText[]): boolean {
    if (texts.length !== this.#texts.size) return false;
    let index = 0;
    for (const digest of this.#texts.keys()) {
      const { head, familyLine, tail } = texts[index++] as MicrodescriptorText;
      this.#texts.set(digest, { head, familyLine, tail, isUnchecked: true });
    }
    return true;
  }

  /** Maps equal family lines to one array. Lines that already share an array are compared only once. */
  #familySharer(keep: (line: Bytes) => Bytes): (line: Bytes) => Bytes {
    const seen = new Map<Bytes, Bytes>();
    return (line) => {
      let shared = seen.get(line);
      if (shared) return shared;
      const key = toByteString(sha256(line));
      shared = this.#familyLines.get(key) ?? keep(line);
      this.#familyLines.set(key, shared);
      seen.set(line, shared);
      return shared;
    };
  }

  #parse(status: RouterStatus, text: HeldText): Relay | undefined {
    const bytes = joinMicrodescriptor(text);
    if (text.isUnchecked && toBase64(sha256(bytes)) !== `${status.microdescriptorDigest}=`) return undefined;
    try {
      const microdescriptor = parseMicrodescriptor(bytes, this.#parsers);
      // The flag says that the authorities did not agree on the key.
      const ed25519Identity = status.flags.has("NoEdConsensus") ? undefined : microdescriptor.ed25519Identity;
      return { ...status, ...microdescriptor, ed25519Identity };
    } catch (error) {
      if (error instanceof TorError) return undefined;
      throw error;
    }
  }
}
