/** Listening on a port, and the addresses at the two ends of a connection. */

import { once } from "node:events";
import type { AddressInfo, Server, Socket } from "node:net";
import {
  type Bytes,
  type Endpoint,
  formatEndpoint,
  formatIp,
  isLoopback,
  parseIp,
  TorError,
  unmapIp,
} from "@tearless/base";

const PROBLEMS: Readonly<Record<string, string>> = {
  EADDRINUSE: "the port is in use. Stop what holds it, or choose another",
  EACCES: "permission is denied. Choose a port above 1023",
  EADDRNOTAVAIL: "this machine does not have that address",
  EAFNOSUPPORT: "this machine does not have that kind of address",
};

export function listenError(endpoint: Endpoint, cause: unknown): TorError {
  const { code = "" } = cause as NodeJS.ErrnoException;
  const message = `Cannot listen on ${formatEndpoint(endpoint)}: ${PROBLEMS[code] ?? code}.`;
  return new TorError("bad-argument", message, { cause });
}

/** Returns the endpoint with the port that it got. An IPv6 listener takes no IPv4. */
export async function listenOn(server: Server, endpoint: Endpoint): Promise<Endpoint> {
  try {
    await once(server.listen({ ...endpoint, ipv6Only: true }), "listening");
  } catch (cause) {
    throw listenError(endpoint, cause);
  }
  return { host: endpoint.host, port: (server.address() as AddressInfo).port };
}

/** `undefined` if the connection is already gone. */
export function peerAddressOf(socket: Socket): Bytes | undefined {
  const address = parseIp(socket.remoteAddress?.replace(/%.*/, "") ?? "");
  return address && unmapIp(address);
}

/**
 * Which of the machine's addresses a connection starts from: the first of the target's family. As in C tor, a
 * connection to loopback starts from no other kind of address.
 */
export function sourceFor(target: Endpoint, sources: readonly Bytes[]): { localAddress?: string } {
  const address = parseIp(target.host);
  const source = sources.find(({ length }) => length === address?.length);
  return address && source && (isLoopback(source) || !isLoopback(address)) ? { localAddress: formatIp(source) } : {};
}
