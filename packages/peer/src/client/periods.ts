/** The time periods of onion services among peers. They follow from the time alone, so no bridge has a say in them. */

import { MINUTE } from "@tearless/base";
import type { Period } from "@tearless/netdoc/onion";
import type { NetworkView } from "@tearless/onion";

/**
 * In minutes. It goes into every blinded key, and is not Tor's 1440. So where one key serves on both networks, a
 * descriptor from one is worthless on the other.
 */
const LENGTH = 720;
const HALF = (LENGTH * MINUTE) / 2;

function period(number: number): Period {
  // There is one directory, so no ring needs ordering. Revision counters count from before the first upload.
  return { number, length: LENGTH, sharedRandom: new Uint8Array(32), sharedRandomSince: (number - 1) * 2 * HALF };
}

/** A service also serves the nearer of the neighbouring periods, so that clocks may differ by hours. They hold `until`. */
export function periodsAt(now: number): { periods: NetworkView["periods"]; until: number } {
  const half = Math.floor(now / HALF);
  const later = Math.floor((half + 1) / 2);
  return {
    periods: { fetch: period(Math.floor(half / 2)), store: [period(later - 1), period(later)] },
    until: (half + 1) * HALF - 1,
  };
}
