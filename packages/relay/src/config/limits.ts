/** The options that bound a relay: bandwidth, memory and counts. */

import { INT32_MAX } from "@tearless/base";
import { DEFAULT_LIMITS, type RelayLimits, type RelaySettings } from "../common/settings.ts";
import { fail, type Options } from "./options.ts";
import { parseCount, parseSize, refuse } from "./values.ts";

/** C tor's default, and its least for a relay and for a bridge. */
const BANDWIDTH = { usual: 2 ** 30, relay: 75 * 1024, bridge: 50 * 1024 };
/** The most that a descriptor can state. */
const HIGHEST_BANDWIDTH = INT32_MAX;
const MIN_QUEUE_MEMORY = 8 * 2 ** 20;
const MIN_DESCRIPTOR_MEMORY = 2 ** 20;

/** C tor has no options for these. */
export const LIMIT_OPTIONS = {
  MaxLinks: "links",
  MaxLinksPerAddress: "linksPerAddress",
  MaxLinkHandshakes: "linkHandshakes",
  MaxCircuits: "circuits",
  MaxCircuitsPerLink: "circuitsPerLink",
  MaxCircuitHandshakes: "circuitHandshakes",
  MaxStreams: "streams",
  MaxStreamsPerCircuit: "streamsPerCircuit",
} as const satisfies Record<string, keyof RelayLimits>;

export function readLimits(options: Options): RelayLimits {
  const limits = { ...DEFAULT_LIMITS };
  limits.linksPerAddress =
    options.one("DoSConnectionMaxConcurrentCount", (text) => parseCount(text, 0))?.value || limits.linksPerAddress;
  for (const [name, key] of Object.entries(LIMIT_OPTIONS)) {
    limits[key] = options.one(name, parseCount)?.value ?? limits[key];
  }
  const memory = options.one("MaxMemInQueues", (text) => {
    const size = parseSize(text);
    return size === 0 || size >= MIN_QUEUE_MEMORY ? size : refuse(text, "enough: give at least 8 MBytes");
  });
  const descriptors = options.one("MaxHSDirCacheBytes", (text) => {
    const size = parseSize(text);
    return size === 0 || size >= MIN_DESCRIPTOR_MEMORY ? size : refuse(text, "enough: give at least 1 MByte");
  });
  return {
    ...limits,
    queuedBytes: memory?.value || limits.queuedBytes,
    onionDescriptorBytes: descriptors?.value || limits.onionDescriptorBytes,
  };
}

/** All of this relay's traffic is relayed traffic, so the lower of C tor's two pairs counts. */
export function readBandwidth(options: Options, isBridge: boolean): RelaySettings["bandwidth"] {
  const least = isBridge ? BANDWIDTH.bridge : BANDWIDTH.relay;
  function read(name: string) {
    const given = options.one(name, (text) => {
      const size = parseSize(text);
      if (size === 0 && name.startsWith("Relay")) return 0;
      return size >= least
        ? Math.min(size, HIGHEST_BANDWIDTH)
        : refuse(text, `enough: give ${least / 1024} KBytes or more`);
    });
    return given?.value ? given : undefined;
  }
  function readPair(prefix: string): (number | undefined)[] {
    const [rate, burst] = [read(`${prefix}Rate`), read(`${prefix}Burst`)];
    if (rate && burst && burst.value < rate.value) fail(burst, `it must be at least ${rate.name}.`);
    return [rate?.value, burst?.value];
  }
  function lower(...sizes: (number | undefined)[]): number | undefined {
    return sizes.some(Boolean) ? Math.min(...sizes.map((size) => size ?? Infinity)) : undefined;
  }
  const [totalRate, totalBurst] = readPair("Bandwidth");
  const [relayRate, relayBurst] = readPair("RelayBandwidth");
  const rate = lower(totalRate, relayRate ?? relayBurst) ?? BANDWIDTH.usual;
  const burst = lower(totalBurst, relayBurst ?? relayRate) ?? Math.max(rate, BANDWIDTH.usual);
  return { rate: Math.min(rate, burst), burst };
}
