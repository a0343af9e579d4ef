/** Checks where a caller wants to go, before anything is sent. */

import { type Endpoint, isPort, isPrivateIp, normalizeHost, parseIp, quote, TorError } from "@tearless/base";

export interface Destination extends Endpoint {
  readonly ipv6: boolean;
}

/** `host` is normalized. */
export function isOnion(host: string): boolean {
  return /(^|\.)onion$/.test(host);
}

/** RFC 7686: an exit must never learn an onion name. */
export function refuseOnion(host: string): void {
  if (!isOnion(host)) return;
  throw new TorError(
    "onion-not-for-exits",
    "An onion name has no IP address and never goes to an exit. Give it as the host to the client's own fetch, webSocket or connect.",
  );
}

export function checkPort(port: number): number {
  if (isPort(port)) return port;
  throw new TorError("bad-argument", `The port must be a whole number from 1 to 65535, not ${quote(String(port))}.`);
}

/** Everything that is asked of an exit passes through here. */
export function parseDestination(target: Endpoint, testing: boolean): Destination {
  const port = checkPort(target.port);
  const host = normalizeHost(target.host);
  const address = parseIp(host);
  refuseOnion(host);
  // address-spec, ".exit". It would tell an exit, and its resolver, the name that was meant for another.
  if (host.endsWith(".exit")) {
    throw new TorError("bad-argument", "Tor refuses names that end in .exit. Choose the exit with path.exit.");
  }
  if (!testing && (address ? isPrivateIp(address) : /(^|\.)local(host)?$/.test(host))) {
    throw new TorError("private-address", `${quote(host)} is a local or private address, which Tor does not reach.`);
  }
  return { host, port, ipv6: address?.length === 16 };
}
