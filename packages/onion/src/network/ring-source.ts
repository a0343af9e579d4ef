/** Gives the ring of onion service directories its members, and only from a directory that lacks next to none. */

import { abortable, type Bytes, type Clock, TorError } from "@tearless/base";
import { fromBase64, toByteString } from "@tearless/crypto";
import type { Directory, DirectoryManager } from "@tearless/directory";
import { joinMicrodescriptor, type MicrodescriptorText, type RouterStatus } from "@tearless/netdoc";

/**
 * A relay's place depends on its microdescriptor, so whoever withholds some moves others up to a service's position.
 * A service stores at one more relay than a client asks: with one missing, all who are asked are still responsible.
 */
const MAX_MISSING = 1;
/** As a last resort. On the public network about this part of the ring has a new microdescriptor each hour. */
const MAX_MISSING_PART = 1 / 1000;

export interface RingMember {
  readonly status: RouterStatus;
  readonly ed25519Identity: Bytes;
}

export interface RingSnapshot {
  readonly directory: Directory;
  members(): RingMember[];
}

function isOnRing({ flags, protocols }: RouterStatus): boolean {
  return flags.has("HSDir") && protocols.has("HSDir", 2) && !flags.has("NoEdConsensus");
}

/** Spares parsing thousands of microdescriptors. The few that are picked are parsed, and checked, when they are used. */
function identityIn(text: MicrodescriptorText): Bytes | undefined {
  const find = (bytes: Bytes): string | undefined => /^id ed25519 ([A-Za-z\d+/]{43})/m.exec(toByteString(bytes))?.[1];
  // A bridge chooses where the text is cut, and no digest covers that. A cut must neither hide a line nor begin one.
  const isTailWhole = (text.familyLine.at(-1) ?? text.head.at(-1)) === 0x0a;
  const encoded = (isTailWhole ? find(text.tail) : undefined) ?? find(text.head) ?? find(joinMicrodescriptor(text));
  return encoded === undefined ? undefined : fromBase64(encoded);
}

function membersOf(directory: Directory): RingMember[] {
  return directory.consensus.relays.flatMap((status) => {
    const text = isOnRing(status) ? directory.textOf(status) : undefined;
    const ed25519Identity = text && identityIn(text);
    return ed25519Identity ? [{ status, ed25519Identity }] : [];
  });
}

export class RingSource {
  readonly #directories: Pick<DirectoryManager, "current" | "refresh">;
  readonly #clock: Clock;
  #whole: RingSnapshot | undefined;

  constructor(directories: Pick<DirectoryManager, "current" | "refresh">, clock: Clock) {
    this.#directories = directories;
    this.#clock = clock;
  }

  /** The same object until the directory changes. While a new one is incomplete, the last serves for as long as it is valid. */
  async current(signal: AbortSignal): Promise<RingSnapshot> {
    for (let hasRefreshed = false; ; hasRefreshed = true) {
      const directory = await this.#directories.current(signal);
      if (this.#whole?.directory === directory) return this.#whole;
      const ring = directory.consensus.relays.filter(isOnRing);
      const missing = ring.filter((status) => !directory.isDescribed(status)).length;
      if (missing <= MAX_MISSING || (hasRefreshed && missing <= ring.length * MAX_MISSING_PART)) {
        this.#whole = { directory, members: () => membersOf(directory) };
        return this.#whole;
      }
      if (this.#whole && this.#clock() <= this.#whole.directory.consensus.validUntil) return this.#whole;
      if (hasRefreshed) {
        throw new TorError(
          "directory-incomplete",
          `The microdescriptors of ${missing} onion service directories could not be had, so it is not known which ` +
            "are responsible for a service. Try again later, or use another bridge.",
        );
      }
      await abortable(this.#directories.refresh(), signal);
    }
  }
}
