/** The onion router's connections to relays. A visitor picks their ends, so they are held to the rules of tunnels. */

import { connect } from "node:net";
import { closeOnFailure, deferred, type Endpoint, formatEndpoint, TorError } from "@tearless/base";
import { overSocket } from "@tearless/node";
import type { LinkTransport } from "@tearless/protocol";
import type { RelayLimiter } from "./limits/relay-limiter.ts";

/** All of them count as one visitor's, which leaves the rest of each relay's allowance to the tunnels. */
const ROUTER_KEY = "router";

export async function dialForRouter(
  { targets, relayLimiter }: { targets: ReadonlySet<string>; relayLimiter: RelayLimiter },
  { host, port }: Endpoint,
  signal: AbortSignal,
): Promise<LinkTransport> {
  signal.throwIfAborted();
  if (!targets.has(formatEndpoint({ host, port }))) {
    throw new TorError("relay-unreachable", "The bridge connects only to relays in its directory.");
  }
  if (relayLimiter.refusal(ROUTER_KEY, host)) {
    throw new TorError("relay-unreachable", "The bridge is connecting to this relay as often as it may.");
  }
  const socket = connect({ host, port });
  const transport = overSocket(socket);
  const connected = deferred<LinkTransport>();
  const release = relayLimiter.open(ROUTER_KEY, host);
  socket.once("connect", () => connected.resolve(transport));
  socket.once("close", () => {
    release();
    connected.reject(new TorError("relay-unreachable", "The bridge cannot connect to the relay."));
  });
  return closeOnFailure(transport, signal, () => connected.promise);
}
