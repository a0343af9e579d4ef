/** Sockets for Node's HTTP clients. TLS is Node's own, because their users expect its options and its `TLSSocket`. */

import { isIP } from "node:net";
import type { Duplex } from "node:stream";
import {
  type ConnectionOptions,
  checkServerIdentity,
  connect,
  createSecureContext,
  rootCertificates,
  type SecureContext,
  type TLSSocket,
} from "node:tls";
import { TorError } from "@tearless/base";
import type { CallOptions } from "@tearless/client";
import type { Identity, NodeClient } from "./node-client.ts";
import { TorSocket } from "./tor-socket.ts";

export interface Target extends Pick<CallOptions, "isolation" | "path"> {
  readonly host: string;
  readonly port: number;
}

/** Those that go into a secure context, so that a request with any of them cannot use the shared one. */
const CONTEXT_OPTIONS = [
  ...["ca", "cert", "ciphers", "crl", "ecdhCurve", "key", "maxVersion", "minVersion", "pfx"],
  ...["secureContext", "secureOptions", "secureProtocol", "sigalgs"],
] as (keyof ConnectionOptions)[];

/** Parsing all the roots takes longer than a handshake. */
const contexts = new WeakMap<NodeClient, SecureContext>();

function trustOf(client: NodeClient, options: ConnectionOptions): ConnectionOptions {
  if (client.extraRoots.length === 0) return {};
  const ca = [...rootCertificates, ...client.extraRoots];
  // A caller's own `ca` narrows whom it trusts, so nothing is added to that.
  if (CONTEXT_OPTIONS.some((name) => options[name] !== undefined)) return { ca: options.ca ?? ca };
  const secureContext = contexts.get(client) ?? createSecureContext({ ca });
  contexts.set(client, secureContext);
  return { secureContext };
}

export function plainSocket(identity: Identity, target: Target): TorSocket {
  return new TorSocket((signal) => identity.openStream({ ...target, signal }));
}

/** No session is resumed, since a ticket would link two circuits. No option turns a check off. */
export function secureSocket(
  client: NodeClient,
  identity: Identity,
  target: Target,
  options: ConnectionOptions,
): TLSSocket {
  const host = target.host.replace(/^\[|\]$/g, "");
  const servername = options.servername ?? (isIP(host) ? "" : host);
  const isOnion = (name: string): boolean => /(^|\.)onion\.?$/i.test(name);
  if (isOnion(servername) && !isOnion(host)) {
    throw new TorError(
      "onion-not-for-exits",
      "An exit would read the onion name in the handshake. Give it as the host.",
    );
  }
  const socket: Duplex = plainSocket(identity, target);
  try {
    const secure = connect({
      ...options,
      ...trustOf(client, options),
      socket,
      host,
      servername,
      session: undefined,
      rejectUnauthorized: true,
      checkServerIdentity: (...call) => checkServerIdentity(...call) ?? options.checkServerIdentity?.(...call),
    });
    return secure.once("close", () => socket.destroy());
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
