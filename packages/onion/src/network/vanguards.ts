/**
 * The few relays that may be the second hop of an onion circuit (proposal 333, "Vanguards lite"). C tor forgets them
 * when it stops. A page starts far more often, and each new set is another chance for an attacker, so they are stored.
 */

import { type Clock, DAY, INT32_MAX, SECOND } from "@tearless/base";
import { type Random, secureRandom } from "@tearless/crypto";
import { type Directory, draw, isEligible, type NetworkStorage, weightedRelays } from "@tearless/directory";
import type { Fingerprint, RouterStatus } from "@tearless/netdoc";

const VERSION = 1;
const MAX_VANGUARDS = 19;
/** How long to wait for another tab that is changing the set. */
const LOCK_TIMEOUT_MS = 5 * SECOND;

interface Vanguard {
  readonly fingerprint: Fingerprint;
  readonly expires: number;
}

interface Layer {
  readonly version: typeof VERSION;
  /** The `valid-after` of the newest consensus that the set was checked against. */
  readonly checked: number;
  readonly layer2: readonly Vanguard[];
}

function isLayer(value: unknown): value is Layer {
  const { version, checked, layer2 } = (value ?? {}) as Partial<Layer>;
  const isVanguard = (each: Partial<Vanguard> | null): boolean =>
    typeof each?.fingerprint === "string" && Number.isFinite(each.expires);
  return (
    version === VERSION &&
    Number.isFinite(checked) &&
    Array.isArray(layer2) &&
    layer2.length <= MAX_VANGUARDS &&
    layer2.every(isVanguard)
  );
}

function suits(status: RouterStatus | undefined): boolean {
  return !!status && isEligible(status, "middle") && status.flags.has("Stable") && status.flags.has("Fast");
}

export class Vanguards {
  readonly #storage: NetworkStorage;
  readonly #clock: Clock;
  readonly #random: Random;
  /** The set as we last had it, and whether the store took it. */
  #last: { readonly layer: Layer; readonly isStored: boolean; readonly directory: Directory } | undefined;

  constructor(storage: NetworkStorage, clock: Clock, random = secureRandom) {
    this.#storage = storage;
    this.#clock = clock;
    this.#random = random;
  }

  /** A relay is never replaced for failing: whoever could make circuits fail would then choose the set. */
  async layer2(directory: Directory): Promise<Fingerprint[]> {
    const last = this.#last;
    const isCurrent =
      last?.directory === directory && last.layer.layer2.every(({ expires }) => expires > this.#clock());
    const layer = isCurrent
      ? last.layer
      : await this.#storage.exclusively("vanguards", LOCK_TIMEOUT_MS, () => this.#update(directory));
    return layer.layer2.map(({ fingerprint }) => fingerprint);
  }

  async #update(directory: Directory): Promise<Layer> {
    const stored = await this.#storage.getJson("vanguards");
    const earlier = isLayer(stored) && this.#last?.isStored !== false ? stored : this.#last?.layer;
    const layer = this.#maintain(earlier, directory);
    // A later release's record is left as it is, for when that release runs again.
    const isStored =
      JSON.stringify(layer) === JSON.stringify(stored) ||
      (!(typeof stored?.version === "number" && stored.version > VERSION) &&
        (await this.#storage.putJson("vanguards", layer)));
    this.#last = { layer, isStored, directory };
    return layer;
  }

  #maintain(earlier: Layer | undefined, directory: Directory): Layer {
    const now = this.#clock();
    const { validAfter } = directory.consensus;
    const wanted = directory.parameter("guard-hs-l2-number", 4, 1, MAX_VANGUARDS);
    const shortest = directory.parameter("guard-hs-l2-lifetime-min", DAY / SECOND, 1, INT32_MAX) * SECOND;
    const longest = Math.max(
      shortest,
      directory.parameter("guard-hs-l2-lifetime-max", (12 * DAY) / SECOND, 1, INT32_MAX) * SECOND,
    );
    // A tab with an older consensus must not throw out what another chose from a newer one.
    const checked = Math.max(validAfter, earlier && earlier.checked <= now + DAY ? earlier.checked : 0);
    const layer2 = (earlier?.layer2 ?? [])
      .filter(
        ({ fingerprint, expires }) => expires > now && (validAfter < checked || suits(directory.status(fingerprint))),
      )
      .map(({ fingerprint, expires }) => ({ fingerprint, expires: Math.min(expires, now + longest) }))
      .slice(0, wanted);
    while (layer2.length < wanted) {
      // From the consensus alone, so that withholding microdescriptors changes nothing.
      const isNew = (status: RouterStatus): boolean => !layer2.some((each) => each.fingerprint === status.fingerprint);
      const chosen = draw(
        weightedRelays(directory, "middle"),
        (status) => suits(status) && isNew(status),
        this.#random,
      );
      if (!chosen) break;
      const lifetime = shortest + Math.max(this.#random(), this.#random()) * (longest - shortest);
      layer2.push({ fingerprint: chosen.fingerprint, expires: Math.floor(now + lifetime) });
    }
    return { version: VERSION, checked, layer2 };
  }
}
