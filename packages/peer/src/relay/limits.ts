/** What a relay among peers may cost its device. */

import { INT32_MAX, TorError } from "@tearless/base";
import type { RelayLimits, RelaySettings } from "@tearless/relay";
import type { RelayOptions } from "../api.ts";

const BANDWIDTH = { fallback: 4_000_000, min: 16_000, max: INT32_MAX };
const CIRCUITS = { fallback: 512, min: 1, max: 50_000 };
/** Chromium allows a page 500 peer connections. */
const LINKS = 128;
/** With this many links it takes no more calls, so that callers cannot keep it from extending circuits. */
export const LINKS_WHEN_BUSY = 96;
export const CALLS_AT_ONCE = 32;

type Limits = Pick<RelayOptions, "bandwidth" | "circuits">;

export interface CheckedLimits {
  readonly bandwidth: number;
  readonly circuits: number;
}

function check(name: string, unit: string, range: typeof CIRCUITS, value = range.fallback): number {
  if (Number.isInteger(value) && value >= range.min && value <= range.max) return value;
  throw new TorError("bad-argument", `${name} must be a whole number${unit} from ${range.min} to ${range.max}.`);
}

export function checkRelayLimits(options: Limits | undefined): CheckedLimits {
  return {
    bandwidth: check("bandwidth", " of bytes a second", BANDWIDTH, options?.bandwidth),
    circuits: check("circuits", "", CIRCUITS, options?.circuits),
  };
}

export function routerLimits({ bandwidth, circuits }: CheckedLimits): Pick<RelaySettings, "bandwidth" | "limits"> {
  const limits: RelayLimits = {
    links: LINKS,
    linksPerAddress: 8,
    circuits,
    // One neighbour gets half, unless that is too few for a client's work.
    circuitsPerLink: Math.max(Math.min(circuits, 32), Math.ceil(circuits / 2)),
    linkHandshakes: 64,
    circuitHandshakes: 256,
    streams: 256,
    streamsPerCircuit: 64,
    queuedBytes: 16 * 1024 * 1024,
    onionDescriptorBytes: 0,
  };
  return { bandwidth: { rate: bandwidth, burst: bandwidth }, limits };
}
