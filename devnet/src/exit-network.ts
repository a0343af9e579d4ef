/** What the exits can reach: the sample site and public addresses, and nothing of this machine or its network. */

import { networkInterfaces } from "node:os";
import {
  type Bytes,
  foldHostName,
  formatIp,
  isPrivateIp,
  parseIp,
  sharePrefix,
  TorError,
  unmapIp,
} from "@tearless/base";
import type { ExitNetwork } from "@tearless/relay";
import { SITE_NAME } from "./site/routes.ts";

/**
 * The site as clients see it. It is an address for documentation (RFC 5737), so it is nobody's, and the exits need no
 * rule that allows loopback. No packet goes to it.
 */
export const SITE_ADDRESS = "192.0.2.1";
const SITE_TTL = 300;

/** Beside the private ranges, these lead to no public host, or may lead to a local one (RFC 6890). */
const SPECIAL_RANGES: readonly (readonly [string, number])[] = [
  ["192.0.0.0", 24],
  ["192.0.2.0", 24],
  ["198.18.0.0", 15],
  ["198.51.100.0", 24],
  ["203.0.113.0", 24],
  ["224.0.0.0", 3],
  // Teredo and 6to4 wrap an IPv4 address, which may be a private one.
  ["2001::", 32],
  ["2002::", 16],
  ["2001:db8::", 32],
];

/** They are read each time, because a laptop's addresses change. */
export function interfaceAddresses(): string[] {
  return Object.values(networkInterfaces()).flatMap((entries = []) => entries.map(({ address }) => address));
}

function isPublic(address: Bytes, own: readonly string[]): boolean {
  const within = (prefix: string, bits: number): boolean => {
    const range = parseIp(prefix);
    return !!range && sharePrefix(address, range, bits);
  };
  if (isPrivateIp(address) || (address.length === 16 && !within("2000::", 3))) return false;
  // With IPv6 a home network has public addresses, and is one /64.
  const ownBits = address.length === 4 ? 32 : 64;
  return !SPECIAL_RANGES.some((range) => within(...range)) && !own.some((mine) => within(mine, ownBits));
}

export interface Confinement {
  /** This machine's resolver and sockets. */
  readonly machine: ExitNetwork;
  ownAddresses(): readonly string[];
  /** For each port of the site, the port of 127.0.0.1 on which it really listens. */
  readonly sitePorts: ReadonlyMap<number, number>;
}

export function confinedNetwork({ machine, ownAddresses, sitePorts }: Confinement): ExitNetwork {
  return {
    async resolve(name, signal) {
      const plain = foldHostName(name);
      if (plain === SITE_NAME) return [{ address: parseIp(SITE_ADDRESS) as Bytes, ttl: SITE_TTL }];
      return /(^|\.)(test|local|localhost)$/.test(plain) ? [] : machine.resolve(name, signal);
    },
    async reverse(address, signal) {
      if (formatIp(address) === SITE_ADDRESS) return SITE_NAME;
      return isPublic(unmapIp(address), ownAddresses()) ? machine.reverse(address, signal) : undefined;
    },
    async connect({ host, port }, signal) {
      if (host === SITE_ADDRESS) {
        const real = sitePorts.get(port);
        if (real === undefined) throw new TorError("connection-refused", "The sample site has ports 80 and 443 only.");
        return machine.connect({ host: "127.0.0.1", port: real }, signal);
      }
      const address = parseIp(host);
      if (address && isPublic(unmapIp(address), ownAddresses())) return machine.connect({ host, port }, signal);
      throw new TorError("connection-refused", "This network's exits reach only the sample site and public addresses.");
    },
  };
}
