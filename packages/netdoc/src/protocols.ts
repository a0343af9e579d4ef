/** Lists of subprotocol versions, as in `Link=4-5 Relay=2` (tor-spec, "Subprotocol versioning"). */

import { inRanges, parseRanges, type Ranges, refuse } from "./fields.ts";

export class Protocols {
  readonly #versions = new Map<string, Ranges>();

  constructor(text: string) {
    for (const entry of text.split(/\s+/).filter(Boolean)) {
      const [name, versions, extra] = entry.split("=");
      if (!name || versions === undefined || extra !== undefined) refuse(entry, "a protocol with versions");
      this.#versions.set(name, [...(this.#versions.get(name) ?? []), ...parseRanges(versions, 63)]);
    }
  }

  has(name: string, version: number): boolean {
    return inRanges(this.#versions.get(name) ?? [], version);
  }

  /** The versions of this list that `other` lacks, as in `Relay=7`. */
  missingFrom(other: Protocols): string[] {
    const versions = Array.from({ length: 64 }, (_, version) => version);
    return [...this.#versions.keys()].flatMap((name) =>
      versions
        .filter((version) => this.has(name, version) && !other.has(name, version))
        .map((version) => `${name}=${version}`),
    );
  }
}
