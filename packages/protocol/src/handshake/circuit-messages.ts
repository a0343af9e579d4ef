/** The messages that build and end circuits (tor-spec, "Circuit management"). */

import { type Bytes, type Endpoint, type ErrorCode, parseIp, TorError } from "@tearless/base";
import { type Codec, fromHex, Writer } from "@tearless/crypto";
import type { RelayIdentity } from "../link/link-certificates.ts";

export interface Create2 {
  readonly handshakeType: number;
  readonly handshake: Bytes;
}

export const create2: Codec<Create2> = {
  read: (reader) => ({ handshakeType: reader.u16(), handshake: reader.vector(2) }),
  write: (writer, { handshakeType, handshake }) => writer.u16(handshakeType).vector(2, handshake),
};

/** EXTENDED2 has the same body. */
export const created2: Codec<Bytes> = {
  read: (reader) => reader.vector(2),
  write: (writer, handshake) => writer.vector(2, handshake),
};

export const LinkSpecifierType = { ipv4: 0, ipv6: 1, rsaIdentity: 2, ed25519Identity: 3 } as const;

export interface LinkSpecifier {
  readonly type: number;
  readonly value: Bytes;
}

export const linkSpecifiers: Codec<readonly LinkSpecifier[]> = {
  read: (reader) => Array.from({ length: reader.u8() }, () => ({ type: reader.u8(), value: reader.vector(1) })),
  write(writer, specifiers) {
    writer.u8(specifiers.length);
    for (const { type, value } of specifiers) writer.u8(type).vector(1, value);
  },
};

export const extend2: Codec<Create2 & { readonly specifiers: readonly LinkSpecifier[] }> = {
  read: (reader) => ({ specifiers: linkSpecifiers.read(reader), ...create2.read(reader) }),
  write(writer, message) {
    linkSpecifiers.write(writer, message.specifiers);
    create2.write(writer, message);
  },
};

export function addressSpecifier({ host, port }: Endpoint): LinkSpecifier {
  const address = parseIp(host) as Bytes;
  const type = address.length === 4 ? LinkSpecifierType.ipv4 : LinkSpecifierType.ipv6;
  return { type, value: new Writer().bytes(address).u16(port).finish() };
}

export interface RelayAddress extends RelayIdentity {
  readonly ipv4: Endpoint;
}

/** In C tor's order. Like its clients, this names no IPv6 address: the relays on the way would see the difference. */
export function linkSpecifiersOf({ ipv4, fingerprint, ed25519Identity }: RelayAddress): LinkSpecifier[] {
  return [
    addressSpecifier(ipv4),
    { type: LinkSpecifierType.rsaIdentity, value: fromHex(fingerprint) },
    ...(ed25519Identity ? [{ type: LinkSpecifierType.ed25519Identity, value: ed25519Identity }] : []),
  ];
}

export const DestroyReason = {
  protocol: 1,
  internal: 2,
  requested: 3,
  hibernating: 4,
  resourceLimit: 5,
  connectFailed: 6,
  wrongIdentity: 7,
  linkClosed: 8,
  finished: 9,
  timeout: 10,
  destroyed: 11,
} as const;

/** By number: the specification's name, what it means, and the error's code where it has one of its own. */
const DESTROY_REASONS: readonly (readonly [name: string, meaning: string, code?: ErrorCode])[] = [
  ["NONE", "it gave no reason"],
  ["PROTOCOL", "it saw a violation of the protocol"],
  ["INTERNAL", "it had an internal error"],
  ["REQUESTED", "it was asked to"],
  ["HIBERNATING", "it is hibernating"],
  ["RESOURCELIMIT", "it is overloaded"],
  ["CONNECTFAILED", "it could not reach the next relay", "relay-unreachable"],
  ["OR_IDENTITY", "the next relay had the wrong identity", "relay-identity"],
  ["CHANNEL_CLOSED", "it lost its link to the next relay"],
  ["FINISHED", "the circuit was too old"],
  ["TIMEOUT", "the circuit took too long to build"],
  ["DESTROYED", "a relay further on closed it"],
  ["NOSUCHSERVICE", "the onion service is unknown"],
];

/** The error for the body of a DESTROY cell or a TRUNCATED message. */
export function circuitEndError(kind: "destroyed" | "truncated", body: Bytes): TorError {
  const number = body[0] ?? 0;
  const [reason, meaning, code] = DESTROY_REASONS[number] ?? [`${number}`, "it gave an unknown reason"];
  return new TorError(code ?? `circuit-${kind}`, `A relay ${kind} the circuit: ${meaning} (${reason}).`, { reason });
}
