/** What `tearless relay` asks of the machine that it runs on. */

import { lookup } from "node:dns/promises";
import { readFileSync } from "node:fs";
import { homedir, networkInterfaces } from "node:os";
import { parseIp, TorError } from "@tearless/base";
import type { Machine, RelayConfig, RelayLimits } from "@tearless/relay";

/** For files, listeners, DNS and Node itself. */
const RESERVED_DESCRIPTORS = 64;

export function thisMachine(): Machine {
  const interfaces = Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);
  return {
    interfaceAddresses: interfaces
      .toSorted((first, second) => +first.internal - +second.internal)
      .flatMap(({ address }) => parseIp(address) ?? []),
    lookUp: async (name) => (await lookup(name, { all: true })).flatMap(({ address }) => parseIp(address) ?? []),
  };
}

export function expandHome(path: string): string {
  return path.replace(/^~(?=$|[/\\])/, () => homedir());
}

/** Known on Linux only. Node raises it to the hard limit as it starts. */
function descriptorLimit(): number {
  try {
    return Number(/^Max open files\s+(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/** Lowers the limits on links and streams until peers cannot use up the descriptors that saving a key needs. */
export function fitLimits({ settings, minFileDescriptors }: RelayConfig, warn: (text: string) => void): RelayLimits {
  const { limits, exitPolicy } = settings;
  const available = descriptorLimit();
  const minimum = Math.max(minFileDescriptors, 2 * RESERVED_DESCRIPTORS);
  if (available < minimum) {
    const message = `The relay may open ${available} files, and needs ${minimum}. Raise "ulimit -n", or lower ConnLimit.`;
    throw new TorError("bad-argument", message);
  }
  const share = (available - RESERVED_DESCRIPTORS) / (limits.links + (exitPolicy.rejectsAll ? 0 : limits.streams));
  if (share >= 1) return limits;
  const links = Math.ceil(limits.links * share);
  const streams = exitPolicy.rejectsAll ? limits.streams : Math.ceil(limits.streams * share);
  warn(`The relay may open ${available} files, so it takes ${links} links and ${streams} streams. Raise "ulimit -n".`);
  return { ...limits, links, streams };
}
